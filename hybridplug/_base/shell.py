"""Words of a command line that a user is meant to paste."""

import re
import shlex
import sys


def shell_word(word: str, windows: bool = sys.platform == "win32") -> str:
    """`word` with the quotes that it needs. cmd.exe knows no single quotes."""
    if not windows:
        return shlex.quote(word)
    if re.fullmatch(r"[\w+=:./\\~-]+", word):
        return word
    # Backslashes count double before a quote, and so before the closing one.
    escaped = re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], word)
    return f'"{escaped}"'
