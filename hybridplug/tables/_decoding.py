"""From a file's bytes to its text."""

import re
from pathlib import Path

from hybridplug._base.errors import InputError
from hybridplug._base.files import marked_encoding, tidied

MAX_BYTES = 200_000_000
_SPREADSHEET_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(
    path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES, lenient: bool = False
) -> tuple[str, str]:
    """The file's text, with \\n line ends, and the encoding it was read in.

    `encoding` is for files that neither carry a byte-order mark nor are UTF-8. `lenient` accepts
    garbled letters where the code page cannot be told, for files in which only numbers matter.
    """
    data = _read_bytes(path, max_bytes)
    if data.startswith(_SPREADSHEET_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive, not a text table. Save it as CSV.")
    encoding = _unicode_encoding(data) or encoding or code_page(data)
    if encoding is None and not lenient:
        row = len(re.split(rb"[\x80-\xff]", data, maxsplit=1)[0].split(b"\n"))
        raise InputError(
            f"{path}, row {row}: the text is not UTF-8, UTF-16, GBK or Windows-1252. "
            "Save the file as 'CSV UTF-8', or name its encoding."
        )
    encoding = encoding or "latin-1"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Examples: gbk, cp1251, big5.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is not valid {encoding} text: {error}.") from None
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not a text table.")
    return tidied(text), encoding


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB.")
    return data


def _unicode_encoding(data: bytes) -> str | None:
    if encoding := marked_encoding(data):
        return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if _decodes(data, "utf-8") else None


def code_page(data: bytes) -> str | None:
    """GBK or Windows-1252, where the bytes look like that script.

    Most Western text is also valid GBK, but turns into rare characters there.
    """
    if _decodes(data, "gb18030"):
        pairs = re.findall(rb"[\x81-\xfe].", data, flags=re.DOTALL)
        everyday = sum(0xA1 <= lead <= 0xD7 and trail >= 0xA1 for lead, trail in pairs)
        if everyday > len(pairs) / 2:
            return "gb18030"
    whole_words_outside_ascii = re.search(rb"[\x80-\xff]{4}", data)
    if not whole_words_outside_ascii and _decodes(data, "cp1252"):
        return "cp1252"
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
