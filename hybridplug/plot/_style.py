"""What all pictures share: colours, scales, and text that stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._base.text import printable
from hybridplug._problem.points import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, RED = "#666666", "#B00020"
STAR: dict[str, Any] = {"mfc": "#F0E442", "mec": "black", "mew": 0.7}
MOST_LABELS = 30
BETTER = {"minimize": "lower", "maximize": "higher"}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

Phases = list[tuple[str, NDArray[np.bool_], str]]


class Chart:
    """Draws on `ax` or on a new figure, and collects a legend. `labels` are those of `label`."""

    def __init__(self, ax: Axes | None, *labels: str, size: Any = (7.5, 4.5)) -> None:
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=size, layout="constrained")
        self.ax = ax
        self.entries: list[tuple[Artist, str]] = []
        if labels:
            self.label(*labels)

    def label(self, x: str, y: str, title: str = "") -> None:
        self.ax.set_xlabel(shortened(x), **PLAIN)
        self.ax.set_ylabel(shortened(y, 40), **PLAIN)
        if title:
            self.ax.set_title(shortened(title, 48), fontsize="medium", **PLAIN)
        self.ax.spines[["top", "right"]].set_visible(False)

    def plot(self, text: str, *data: Any, **style: Any) -> None:
        """As `ax.plot`, with `text` in the legend."""
        self.entries.append((self.ax.plot(*data, **style)[0], text))

    def rules(self, text: str, which: str, values: Iterable[float], **style: Any) -> None:
        """A dashed line across the picture at each of these values of x or y."""
        draw: Any = self.ax.axvline if which == "x" else self.ax.axhline
        lines = [draw(at, **{"color": "black", "lw": 1, "ls": "--"} | style) for at in values]
        self.entries += [(line, text) for line in lines[:1]]

    def note(self, text: str) -> Axes:
        """Says why the picture is empty."""
        self.ax.text(0.5, 0.5, text, transform=self.ax.transAxes, ha="center", color=GREY, **PLAIN)
        return self.ax

    def with_legend(self, columns: int = 1, below: int = 36) -> Axes:
        """So many points below the Axes, as names are long and data may lie anywhere."""
        from matplotlib.transforms import offset_copy

        if not self.entries:
            return self.ax
        handles, texts = zip(*self.entries, strict=True)
        figure: Any = self.ax.get_figure()
        box = self.ax.legend(
            handles=handles,
            labels=["."] * len(handles),
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=offset_copy(self.ax.transAxes, figure, y=-below, units="points"),
            borderaxespad=0,
            fontsize="small",
            frameon=False,
            ncols=columns,
        )
        # Set afterwards, as matplotlib drops a label that begins with an underscore.
        for artist, text in zip(box.get_texts(), texts, strict=True):
            artist.set(text=text, **PLAIN)
        return self.ax

    def fit_values(self, curve: Array) -> None:
        """Fits the y axis to the curve, logarithmically where that spans orders of magnitude."""
        ax, sizes = self.ax, np.abs(curve[curve != 0])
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
        self,
        which: str,
        values: Array,
        typical: float | None = None,
        log: bool = False,
        integer: bool = False,
        labels: Sequence[Any] | None = None,
    ) -> None:
        """Suits the x or y axis to a variable. Values far beyond a `typical` one are squeezed."""
        from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

        axis, set_scale = getattr(self.ax, f"{which}axis"), getattr(self.ax, f"set_{which}scale")
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        usual = max(abs(typical or 0.0), float(np.quantile(sizes, 0.25))) if len(sizes) else 0.0
        if labels is not None:
            places = thinned(np.arange(len(labels)), MOST_LABELS)
            texts = [shortened(str(labels[i]), 20) for i in places]
            slanted = which == "x" and sum(map(len, texts)) > 36
            axis.set_ticks(places, texts, **PLAIN, **({"rotation": 20} if slanted else {}))
            self.ax.set(**{f"{which}lim": (-0.5, len(labels) - 0.5)})
        elif log:
            set_scale("log")
            if len(sizes) and sizes.max() < 100 * sizes.min():
                # The default labels run into each other over less than two decades.
                ticks = np.geomspace(sizes.min(), sizes.max(), 4)
                form = "{x:.3g}" if ticks[-1] > 1.1 * ticks[0] else "{x:.8g}"
                if integer:
                    ticks, form = np.unique(ticks.round()), "{x:.0f}"
                axis.set_major_locator(FixedLocator(ticks.tolist()))
                axis.set_major_formatter(form)
                axis.set_minor_locator(NullLocator())
        elif typical is not None and usual and sizes.max() > 1e3 * usual:
            linear, last = np.ceil(np.log10([usual, sizes.max()]))
            set_scale("symlog", linthresh=10**linear, linscale=max(1, (last - linear) / 3))
            ticks = 10 ** np.arange(linear, last, np.ceil((last - linear) / 3))
            axis.set_major_locator(FixedLocator([*-ticks[::-1], 0, *ticks]))
            axis.set_minor_locator(NullLocator())
        elif integer:
            axis.set_major_locator(MaxNLocator(integer=True))


def phase_groups(names: Sequence[str], phase: NDArray[np.int32]) -> Phases:
    """Each name, with its calls and its colour. Names that find no colour share the last one."""
    used = list(dict.fromkeys(names[i] for i in np.unique(phase)))
    shared = used[len(COLOURS) - 1 :] if len(used) > len(COLOURS) else []
    kept = used[: len(used) - len(shared)]
    groups = {name: np.array([other == name for other in names])[phase] for name in kept}
    if shared:
        groups[f"{len(shared)} other phases"] = ~np.any(list(groups.values()), axis=0)
    return list(zip(groups, groups.values(), COLOURS, strict=False))


def value_label(name: str, optimum: float | None, maximized: bool, best: bool = True) -> str:
    value = f"best {shortened(name, 22)}" if best else shortened(name, 22)
    if not optimum:
        return value
    return f"optimum − {value}" if maximized else f"{value} − optimum"


def drawable(values: Array) -> Array:
    """NaN for inf, and penalties such as 1e308 cut down to what matplotlib's ticks can hold."""
    return np.where(np.isfinite(values), np.clip(values, -1e150, 1e150), np.nan)


def thinned(rows: NDArray[np.intp], most: int = 3000) -> NDArray[np.intp]:
    """At most this many of `rows`, evenly spaced, which keeps a picture quick and small."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def shortened(text: str, width: int = 60) -> str:
    text = " ".join(printable(text).split())
    return text if len(text) <= width else f"{text[: width - 1]}…"


def variable_index(variable: Any, names: Sequence[str]) -> int:
    if isinstance(variable, int | np.integer) and 0 <= variable < len(names):
        return int(variable)
    if variable in names:
        return names.index(variable)
    raise InputError(
        f"There is no variable {variable!r}. Give a number from 0 to {len(names) - 1}, or one of "
        f"the names: {shortened(', '.join(map(str, names)), 200)}."
    )
