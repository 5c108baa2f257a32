"""What all pictures share: colours, scales, and text that stays text."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._problem.points import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, RED = "#666666", "#B00020"
_LINES = ("-", "--", ":", "-.")
STAR: dict[str, Any] = {"mfc": "#F0E442", "mec": "black", "mew": 0.7}
MOST_LABELS = 30
BETTER = {"minimize": "lower", "maximize": "higher"}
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


def phase_groups(names: list[str], phase: NDArray[np.int32]) -> dict[str, NDArray[np.bool_]]:
    """Which calls belong to each name. Names that find no colour share the last one."""
    used = list(dict.fromkeys(names[i] for i in np.unique(phase)))
    shared = used[len(COLOURS) - 1 :] if len(used) > len(COLOURS) else []
    kept = used[: len(used) - len(shared)]
    groups = {name: np.array([other == name for other in names])[phase] for name in kept}
    if shared:
        groups[f"{len(shared)} other phases"] = ~np.any(list(groups.values()), axis=0)
    return groups


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set_xlabel(shortened(x), **PLAIN)
    ax.set_ylabel(shortened(y, 40), **PLAIN)
    if title:
        ax.set_title(shortened(title, 48), fontsize="medium", **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)


def value_label(name: str, optimum: float | None, maximized: bool, best: bool = True) -> str:
    value = f"best {shortened(name, 22)}" if best else shortened(name, 22)
    if not optimum:
        return value
    return f"optimum − {value}" if maximized else f"{value} − optimum"


def legend(
    ax: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 1, below: int = 36
) -> None:
    """A legend so many points below the Axes, as names are long and data may lie anywhere."""
    from matplotlib.transforms import offset_copy

    if not entries:
        return
    handles, texts = zip(*entries, strict=True)
    figure: Any = ax.get_figure()
    box = ax.legend(
        handles=handles,
        labels=["."] * len(handles),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-below, units="points"),
        borderaxespad=0,
        fontsize="small",
        frameon=False,
        ncols=columns,
    )
    # Set afterwards, as matplotlib drops a label that begins with an underscore.
    for artist, text in zip(box.get_texts(), texts, strict=True):
        artist.set(text=text, **PLAIN)


def drawable(values: Array) -> Array:
    """NaN for inf, and penalties such as 1e308 cut down to what matplotlib's ticks can hold."""
    return np.where(np.isfinite(values), np.clip(values, -1e150, 1e150), np.nan)


def fit_values(ax: Axes, curve: Array) -> None:
    """Fits the axis to the curve, on a logarithmic scale where it spans orders of magnitude."""
    sizes = np.abs(curve[curve != 0])
    low, high = float(curve.min()), float(curve.max())
    if low > 0 and high > 50 * low:
        ax.set_yscale("log")
    elif low <= 0 and len(sizes):
        # Around zero it is linear, as far out as the final value or the last one before zero.
        reach = max(abs(float(curve[-1])) or float(sizes.min()), float(sizes.max()) * 1e-100)
        if sizes.max() > 50 * reach:
            decades = np.log10(sizes.max() / reach)
            linear = 10 ** np.ceil(np.log10(reach))
            ax.set_yscale("symlog", linthresh=linear, linscale=max(1.0, decades / 10))
            ax.locator_params(axis="y", numticks=7)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform(np.array([low, high])).ravel()
    room = (top - bottom) or abs(top) or 1.0
    with np.errstate(over="ignore"):
        limits = scale.inverted().transform(np.array([bottom - 0.07 * room, top + 0.1 * room]))
    ax.set_ylim(*np.where(np.isfinite(limits) & (limits != 0), limits, [low, high]))


def scale_variable(
    ax: Axes,
    which: str,
    values: Array,
    typical: float | None = None,
    log: bool = False,
    integer: bool = False,
    labels: Sequence[Any] | None = None,
) -> None:
    """Suits the x or y axis to a variable. Values far beyond a `typical` one are squeezed."""
    from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

    axis, set_scale = getattr(ax, f"{which}axis"), getattr(ax, f"set_{which}scale")
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    usual = max(abs(typical or 0.0), float(np.quantile(sizes, 0.25))) if len(sizes) else 0.0
    if labels is not None:
        places = thinned(np.arange(len(labels)), MOST_LABELS)
        texts = [shortened(str(labels[i]), 20) for i in places]
        slanted = which == "x" and sum(map(len, texts)) > 36
        axis.set_ticks(places, texts, **PLAIN, **({"rotation": 20} if slanted else {}))
        ax.set(**{f"{which}lim": (-0.5, len(labels) - 0.5)})
    elif log:
        set_scale("log")
        if len(sizes) and sizes.max() < 100 * sizes.min():
            # The default labels run into each other over less than two decades.
            axis.set_major_locator(FixedLocator(np.geomspace(sizes.min(), sizes.max(), 4).tolist()))
            axis.set_major_formatter("{x:.3g}" if sizes.max() > 1.1 * sizes.min() else "{x:.8g}")
            axis.set_minor_locator(NullLocator())
    elif typical is not None and usual and sizes.max() > 1e3 * usual:
        linear, last = np.ceil(np.log10([usual, sizes.max()]))
        set_scale("symlog", linthresh=10**linear, linscale=max(1, (last - linear) / 3))
        ticks = 10 ** np.arange(linear, last, np.ceil((last - linear) / 3))
        axis.set_major_locator(FixedLocator([*-ticks[::-1], 0, *ticks]))
        axis.set_minor_locator(NullLocator())
    elif integer:
        axis.set_major_locator(MaxNLocator(integer=True))


def thinned(rows: NDArray[np.intp], most: int = 3000) -> NDArray[np.intp]:
    """At most this many of `rows`, evenly spaced, which keeps a picture quick and small."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def note(ax: Axes, text: str) -> None:
    """Says why a picture is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=GREY, **PLAIN)


def shortened(text: str, width: int = 60) -> str:
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def wrapped(text: str, width: int = 58) -> str:
    return textwrap.fill(shortened(text, 3 * width), width)


def variable_index(variable: Any, names: Sequence[str]) -> int:
    if isinstance(variable, int | np.integer) and 0 <= variable < len(names):
        return int(variable)
    if variable in names:
        return names.index(variable)
    raise InputError(
        f"There is no variable {variable!r}. Give a number from 0 to {len(names) - 1}, or one of "
        f"the names: {shortened(', '.join(map(str, names)), 200)}."
    )
