"""The blocks that a page is made of, and how it is written."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from hybridplug._base.display import Table

GENERATOR = '<meta name="generator" content="hybridplug">'


class Heading(NamedTuple):
    text: str


class Picture(NamedTuple):
    caption: str
    svg_base64: str
    wide: bool


class Listing(NamedTuple):
    text: str


class Caution(NamedTuple):
    text: str


class Folded(NamedTuple):
    title: str
    blocks: Sequence[Block]


Block = str | Table | Heading | Listing | Caution | Folded | list[Picture]
Sections = list[tuple[str, list[Block]]]


class Page(NamedTuple):
    title: str
    lead: str
    sections: Sections
    """Each with its heading. One without blocks is left out."""


def picture(
    caption: str,
    draw: Callable[..., object],
    *,
    wide: bool = False,
    width: float = 12.0,
    height: float = 4.2,
) -> Picture:
    """Calls `draw(ax=...)`. The SVG goes into an <img>, where nothing in it can run."""
    import matplotlib
    from matplotlib.figure import Figure

    svg = io.BytesIO()
    style = {"svg.fonttype": "none", "svg.hashsalt": "hybridplug", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        # The browser draws the text, with fonts that have the characters which matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height) if wide else (4.4, 3.0))
        draw(ax=figure.subplots())
        figure.savefig(svg, format="svg", bbox_inches="tight", metadata={"Date": None})
    return Picture(caption, base64.b64encode(svg.getvalue()).decode(), wide)


def write_page(path: Path, page: Page) -> None:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    source = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    filled = page._replace(sections=[section for section in page.sections if section[1]])
    html = environment.from_string(source).render(page=filled)
    path.write_text(html, encoding="utf-8", errors="replace")


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return GENERATOR.encode() in file.read(1000)
