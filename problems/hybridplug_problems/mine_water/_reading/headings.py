"""A sheet's header: which row it is, and all that is written above and below each heading."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hybridplug import InputError
from hybridplug.tables import Row, Table, readings
from hybridplug_problems.mine_water._model.names import key, listed, narrow
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.limit_words import marked_remark, states_a_limit

BLANKS = {"", "-", "–", "—", "/", "n/a"}
UNIT_HEADINGS = {"unit", "units", "单位", "einheit", "unité", "unidad"}
_BOUNDS = {"min", "max", "minimum", "maximum", "≤", "≥", "上限", "下限"}
_MARKED = re.compile(rf"(?:{'|'.join(UNIT_HEADINGS)}) *: *([^,;，()]+)", re.IGNORECASE)
_DAILY = re.compile(r"\b(?:daily|hourly)\b|每日|每天|日均|日(?=[用需涌])", re.IGNORECASE)


class Caption(NamedTuple):
    """What may be a unit, found above the header. Without a `column` it is for the whole sheet."""

    text: str
    row: Row
    at: int
    column: int | None
    marked: bool = False


@dataclass(frozen=True)
class Header:
    row: Row
    headings: dict[int, str]
    """By column, with anything from a row of units in brackets."""
    captions: list[Caption]
    titles: list[Row]
    """The other rows above the body, whether or not they became part of a heading."""
    body: list[Row]


def heading_key(heading: str) -> str:
    return key(units.split(heading)[0]).replace("-", " ").replace(".", "")


def known_heading(heading: str, known: Sequence[str]) -> str | None:
    plain = heading_key(heading).replace("minimum", "min").replace("maximum", "max")
    plain = plain.replace(" ", "").removesuffix("cost").removesuffix("s")
    return next((name for name in known if name.replace(" ", "").removesuffix("s") == plain), None)


def header_row(table: Table, required: Sequence[str], known: Sequence[str]) -> Row:
    """The row with the most known headings. A title such as "Pools" has fewer, or stands alone."""

    def merit(row: Row) -> tuple[int, bool]:
        found = {known_heading(str(cell), known) for cell in row.cells} - {None}
        return len(found), len(set(row.cells) - {""}) > 1

    header = max(table.rows[:50], key=merit)
    if not merit(header)[0]:
        raise InputError(
            f"{table.source}, row {table.rows[0].line}: found no header with {listed(required)}."
        )
    return header


def read_header(table: Table, required: Sequence[str], known: Sequence[str]) -> Header:
    row = header_row(table, required, known)
    above = [one for one in table.rows[:50] if one.line < row.line and not _is_remark(one)]
    headings, titles = _texts(row), above.copy()
    if above and above[-1].line == row.line - 1:
        headings = _with_row_above(headings, _texts(above[-1]), known)
    found = {known_heading(heading, known): at for at, heading in reversed(headings.items())}
    naming = [found[name] for name in ("pool", "point", "period", *required[:1]) if name in found]
    body = [one for one in table.rows if one.line > row.line and not _is_remark(one, naming)]
    while body and _continues_header(body[0], row, naming):
        titles.append(body.pop(0))
        below = {at: text for at, text in _texts(titles[-1]).items() if at not in naming}
        headings, groups = _with_row_below(headings, below, known)
        above.append(Row(row.line, [groups.get(at, "") for at in range(max(headings) + 1)]))
    first = min(naming, default=0)
    captions = [caption for one in above for caption in _captions(one, first)]
    for item in units.split(headings.get(first, ""))[1]:  # as in "period (t/d)"
        captions.append(Caption(item, row, first, None))
    return Header(row, dict(sorted(headings.items())), captions, titles, body)


def _is_remark(row: Row, naming: Sequence[int] = ()) -> bool:
    """A row marked "note:" is set aside, unless it may give the figures' unit: "Note: in m3/d"."""
    cells = [row.text(at) for at, cell in enumerate(row.cells) if cell != ""]
    # A row that names a pool, point or period stays, though a column of notes may come first.
    labels = list(filter(None, map(row.text, naming))) or cells[:1]
    if not (remark := max(map(marked_remark, labels))):
        return False
    text = " ".join([remark, *cells[1:]])
    return states_a_limit(text) or not units_in_title(text)


def _texts(row: Row) -> dict[int, str]:
    texts = {at: narrow(row.text(at)) for at in range(len(row.cells))}
    return {at: text for at, text in texts.items() if text.lower() not in BLANKS}


def _continues_header(row: Row, header: Row, naming: Sequence[int]) -> bool:
    """A row that names nothing and holds no number, such as one of units."""
    nameless = all(
        key(row.text(at)).strip(":()") in BLANKS | UNIT_HEADINGS or row.cell(at) == header.cell(at)
        for at in naming
    )
    return nameless and all(isinstance(cell, str) and not readings(cell) for cell in row.cells)


def _group_of(texts: dict[int, str], column: int) -> str:
    """A heading over several columns stands only in the first, once a sheet is saved as CSV."""
    return next((texts[at] for at in range(column, -1, -1) if at in texts), "")


def _with_row_above(
    headings: dict[int, str], above: dict[int, str], known: Sequence[str]
) -> dict[int, str]:
    joined = {at: text for at, text in above.items() if known_heading(text, known)}
    joined = joined if len(set(above.values())) > 1 else {}  # a title heads no column
    for at, text in headings.items():
        is_bound = heading_key(text) in _BOUNDS
        joined[at] = _bounded(_group_of(above, at), text, known) if is_bound else text
    return joined


def _with_row_below(
    headings: dict[int, str], below: dict[int, str], known: Sequence[str]
) -> tuple[dict[int, str], dict[int, str]]:
    """The headings, and those that turn out to stand over a group of columns."""

    def in_group(at: int) -> bool:
        beside = headings.get(at - 1), headings.get(at + 1)
        return headings[at] in beside if at in headings else at - 1 in below

    joined, groups = dict(headings), {}
    words = [
        at for at, text in below.items() if not (units.parse(text) or units.concentration(text))
    ]
    words = [at for at in words if heading_key(below[at]) not in _BOUNDS]
    holds_names = any(map(in_group, words))
    for at, text in below.items():
        heading = headings.get(at, "")
        if heading_key(text) in _BOUNDS - set(heading_key(heading).split()):
            joined[at] = _bounded(_group_of(headings, at), text, known)
        elif text == heading or heading_key(text) in _BOUNDS:
            continue
        elif (
            at in words
            and not known_heading(heading, known)
            and (holds_names or known_heading(text, known))
        ):
            joined[at], groups[at] = text, _group_of(headings, at)
        elif heading:
            joined[at] = f"{heading} ({text[1:-1] if text[0] + text[-1] in '()[]' else text})"
    return joined, groups


def _bounded(group: str, bound: str, known: Sequence[str]) -> str:
    return f"{bound} {group}" if known_heading(f"{bound} {group}", known) else f"{group} {bound}"


def _captions(row: Row, first: int) -> list[Caption]:
    found = []
    texts = _texts(row)
    for at, text in texts.items():
        column = None if at <= first or text == texts.get(first) else at
        if marked := _MARKED.search(text):
            found.append(Caption(marked[1].strip(), row, at, None, marked=True))
            text = text.replace(marked[0], "")
        found += [Caption(item, row, at, column) for item in units_in_title(text)]
    return found


def units_in_title(title: str) -> list[str]:
    """What stands in brackets, after "in", or ends a phrase as m3/d or "per day" does."""
    rest, items = units.split(title)
    for phrase in re.split(r"[,;，；] | and |[，；]", rest):
        bare = units.split_bare(f"of {phrase}")[1]
        after_in = re.findall(r"\bin (.+)", phrase)
        # A single letter, as in "Shaft L", is more often a name.
        found = [item for item in bare if len(item) > 1 or item == phrase.strip()] or after_in
        items += found or ([phrase] if "/" in phrase else [])
    if daily := _DAILY.search(rest):
        items.append(daily[0] if daily[0].isascii() else "每日")
    return list(dict.fromkeys(items))
