"""What all pictures share: colours, a new Axes, and text that stays text."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_LINES = ("-", "--", ":", "-.")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 4.5)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    return ax


def styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour and a line style for each name."""
    looks = itertools.cycle(itertools.product(_LINES, COLOURS))
    return {
        name: {"color": colour, "linestyle": line}
        for name, (line, colour) in zip(names, looks, strict=False)
    }


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(shortened(x), **PLAIN)
    ax.set_ylabel(shortened(y), **PLAIN)
    if title:
        ax.set_title(shortened(title), **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """Labels are set afterwards, as matplotlib drops those that begin with an underscore."""
    if not entries:
        return
    handles, texts = zip(*entries, strict=True)
    options = {"fontsize": "small", "framealpha": 0.85, "edgecolor": "none"} | options
    box = ax.legend(handles, ["."] * len(handles), **options)
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set(text=text, **PLAIN)


def note(ax: Axes, text: str) -> None:
    """Says why a picture is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=GREY, **PLAIN)


def shortened(text: str, width: int = 60) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def wrapped(text: str, width: int = 58) -> str:
    return textwrap.fill(shortened(text, 3 * width), width)
