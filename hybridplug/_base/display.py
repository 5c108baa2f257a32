"""Numbers with the digits that mean something, and tables for a terminal or a notebook."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

DIGITS, MOST_DIGITS = 6, 12
# A value is shown finely enough to tell this share of the span in which it lies.
FINE = 1e-4
WIDTH = 100


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    """The columns that hold words; the others hold numbers."""

    def lines(self) -> list[str]:
        from rich.cells import cell_len

        rows = [self.headings, *self.rows]
        widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

        def padded(cell: str, column: int) -> str:
            room = " " * (widths[column] - cell_len(cell))
            return cell + room if column in self.words else room + cell

        return ["  ".join(padded(cell, i) for i, cell in enumerate(row)).rstrip() for row in rows]


Section = tuple[str, list[str | Table]]


def number_text(value: float, span: float = math.inf, digits: int = DIGITS) -> str:
    """More digits only for a value that is far larger than its `span`, as a date is."""
    if math.isfinite(value) and 0 < span < abs(value):
        needed = math.ceil(math.log10(abs(value) / span / FINE)) - DIGITS + digits
        digits = min(max(digits, needed), MOST_DIGITS)
    text = f"{value + 0.0:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text


def with_error(value: float, error: float, sign: str = "+-") -> str:
    """To the second digit of its error."""
    if not (math.isfinite(value) and 1e-12 * abs(value) < error < math.inf):
        return number_text(value)
    decades = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
    shown = number_text(value, digits=min(decades + 2, MOST_DIGITS))
    return f"{shown} {sign} {number_text(error, digits=2)}"


def roughly(value: float, error: float) -> str:
    return f"about {number_text(value, digits=2)} (+- {error / abs(value):.0%})"


def round_step(size: float) -> float:
    """1, 2 or 5 times a power of ten, near `size`."""
    decade = 10.0 ** math.floor(math.log10(size))
    factor = min((1, 2, 5, 10), key=lambda k: abs(math.log(k * decade / size)))
    return float(f"{factor * decade:.0e}")


def as_text(sections: Sequence[Section]) -> str:
    paragraphs = []
    for title, blocks in sections:
        lines = [line for block in blocks for line in _lines(block)]
        paragraphs.append("\n".join([title, *(f"  {line}".rstrip() for line in lines)]))
    return "\n\n".join(paragraphs)


def as_html(sections: Sequence[Section]) -> str:
    """A notebook would take text between dollar signs for mathematics, but for these classes."""
    parts = ['<div class="tex2jax_ignore mathjax_ignore">']
    for title, blocks in sections:
        parts += [f"<h4>{_escaped(title)}</h4>", *map(_html, blocks)]
    return "\n".join([*parts, "</div>"])


def _lines(block: str | Table) -> list[str]:
    if isinstance(block, Table):
        return block.lines()
    return textwrap.wrap(block, WIDTH - 2, break_long_words=False, break_on_hyphens=False)


def _html(block: str | Table) -> str:
    if isinstance(block, str):
        return f"<p>{_escaped(block)}</p>"

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if i in block.words else "right" for i in range(len(cells)))
        own = zip(sides, map(_escaped, cells), strict=True)
        return "".join(f'<{tag} style="text-align: {side}">{text}</{tag}>' for side, text in own)

    head = row(block.headings, "th")
    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in block.rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    return html.escape(text).replace("$", "<span>$</span>")
