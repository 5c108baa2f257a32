"""The pictures: supply by pool and period, and the trade-off of cost and time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybridplug_problems.mine_water._model.site import Site
from hybridplug_problems.mine_water._output.replacing import replacing
from hybridplug_problems.mine_water._output.report import caveats, mark_labels
from hybridplug_problems.mine_water._solving.front import TradeOff
from hybridplug_problems.mine_water._solving.planning import Plan

_MOST_BARS = 60
_MOST_TICKS = 13


def plot_supply(plan: Plan, ax: Axes | None = None) -> Axes:
    """Stack each period's supply by pool. Without `ax`, save it by `ax.figure.savefig(...)`."""
    site = plan.site
    ax = _styled(ax)
    as_typed, missing = fonts_for(site)

    def legible(names: Sequence[str], what: str) -> list[str]:
        return [
            f"{what} {number}" if missing & set(name) else name[:39] + "…" * (len(name) > 39)
            for number, name in enumerate(names, start=1)
        ]

    supply, names = plan.tonnes.sum(axis=2).T, legible(site.pools, "pool")
    for pool in np.flatnonzero(site.bought).tolist():
        names[pool] += " (bought)"
    styles: list[dict[str, Any]] = [{"color": colour} for colour in _colours(len(names))]
    if plan.shortfall.any():
        supply, names = np.vstack([supply, plan.shortfall.sum(axis=1)]), [*names, "shortfall"]
        styles.append({"facecolor": "white", "edgecolor": "black", "hatch": "////", "linewidth": 0})
    tops = supply.cumsum(axis=0)
    x = np.arange(len(site.periods))
    layers: list[Any] = []
    for pool, style in enumerate(styles):
        bottom = tops[pool] - supply[pool]
        if len(x) <= _MOST_BARS:
            layers.append(ax.bar(x, supply[pool], bottom=bottom, **style))
        else:
            edges = np.arange(len(x) + 1) - 0.5
            layers.append(ax.stairs(tops[pool], edges, baseline=bottom, fill=True, **style))

    step = math.ceil(len(x) / _MOST_TICKS)
    labels = legible(site.periods, "period")[::step]
    slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if max(map(len, labels)) > 6 else {}
    ax.set_xticks(x[::step], labels, **as_typed, **slanted)
    ax.set_ylabel("Supply (t)")
    ax.set_ylim(0, 1.05 * tops.max() or 1)
    name = "" if missing & set(site.name) else f"{site.name[:50]}: "
    ax.set_title(f"{name}supply by pool, {plan.algorithm} plan", **as_typed)
    # The names go in afterwards: a legend drops labels that start with an underscore.
    legend = ax.legend(
        layers[::-1],
        ["pool"] * len(layers),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=math.ceil(len(layers) / 17),
    )
    for text, pool_name in zip(legend.get_texts(), names[::-1], strict=True):
        text.set(text=pool_name, **as_typed)
    return ax


def plot_trade_off(front: TradeOff, ax: Axes | None = None) -> Axes:
    """Draw cost against time, with the weights marked. `ax` is as in `plot_supply`."""
    ax = _styled(ax)
    as_typed, missing = fonts_for(front.site, front.site.currency)
    money = "currency units" if missing & set(front.site.currency) else front.site.currency
    cost, time = np.transpose([corner[:2] for corner in front.corners])
    ax.plot(time, cost, ".-", label="The best plans, with a dot at each corner.")
    marks = zip(front.marks.values(), mark_labels(front, money), ("oC3", "sk"), strict=False)
    for mark, label, style in marks:
        ax.plot(mark.time, mark.cost, style, markersize=11, fillstyle="none", mew=2, label=label)
    ax.set(title="Trade-off of cost and time", xlabel="\n".join(["Time (h)", *caveats(front)]))
    ax.set_ylabel(f"Cost ({money})", **as_typed)
    for text in ax.legend(fontsize="small", labelspacing=0.9).get_texts():
        text.set(**as_typed)
    return ax


def _styled(ax: Axes | None) -> Axes:
    ax = ax or Figure(figsize=(9, 4.5), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.10g}")
    return ax


def write_picture(plan: Plan, path: Path, front: TradeOff | None = None) -> None:
    columns = math.ceil(len(plan.site.pools) / 17)
    panels = 2 if front else 1
    figure = Figure(figsize=(6.5 + 2.5 * columns, 4.5 * panels), layout="constrained")
    plot_supply(plan, figure.add_subplot(panels, 1, 1))
    if front:
        plot_trade_off(front, figure.add_subplot(panels, 1, 2))
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)


def fonts_for(site: Site, *more: str) -> tuple[dict[str, Any], set[str]]:
    """The text options that draw the site's names as typed, and the letters that no font has."""
    families = list(rcParams["font.family"])
    default = font_manager.findfont(font_manager.FontProperties(family=families))
    missing = _lacking(default, "".join([site.name, *site.pools, *site.periods, *more]))
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: "Sans" not in font.name):
        if not missing:
            break
        regular = font.style == "normal" and font.weight in (400, "normal")
        # Last Resort claims every letter, and draws each as a box.
        if regular and "lastresort" not in font.name.lower().replace(" ", ""):
            still_missing = _lacking(font.fname, missing)
            if still_missing != missing:
                families.append(font.name)
                missing = still_missing
    return {"parse_math": False, "usetex": False, "fontfamily": families}, missing


def _lacking(font_file: str, letters: Iterable[str]) -> set[str]:
    try:
        drawn = font_manager.get_font(font_file).get_charmap()
    except (OSError, RuntimeError):  # removed or damaged since matplotlib listed it
        return set(letters)
    return {letter for letter in letters if ord(letter) not in drawn}


def _colours(count: int) -> Any:
    if count <= 20:
        return colormaps["tab10" if count <= 10 else "tab20"](np.arange(count))
    return colormaps["viridis"](np.linspace(0, 1, count))
