"""The blocks that a page is made of, and how it is written."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

from hybridplug._base.display import Table

GENERATOR = '<meta name="generator" content="hybridplug">'


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Picture:
    caption: str
    svg_base64: str
    wide: bool


@dataclass(frozen=True)
class Listing:
    text: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Folded:
    title: str
    blocks: Sequence[Block]


def with_plus_minus(cell: str) -> str:
    """A terminal may lack this sign, and a page does not."""
    return cell.replace(" +- ", " ± ")


Block = str | Table | Heading | Listing | Caution | Folded | list[Picture]


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    sections: list[tuple[str, list[Block]]] = field(default_factory=list)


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
    html = environment.from_string(source).render(page=page)
    path.write_text(html, encoding="utf-8", errors="replace")


def is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return GENERATOR.encode() in file.read(1000)
