"""The report in a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hybridplug_problems.mine_water._model.names import counted
from hybridplug_problems.mine_water._model.site import Site
from hybridplug_problems.mine_water._output.account import account, heading, verdict
from hybridplug_problems.mine_water._output.report import (
    Report,
    comparison_rows,
    corner_rows,
    idle_inflow,
)
from hybridplug_problems.mine_water._solving.planning import Plan

_MOST_ROWS = 15
_MOST_CORNERS = 10


def say(text: str) -> None:
    Console().print(Text(text), soft_wrap=True)


def print_account(site: Site) -> None:
    say(heading(site))
    for topic, text in account(site).items():
        say(f"  {topic:9}{text}")
    _print_notes(site.notes)


def _print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def print_report(report: Report, chosen: Plan) -> None:
    """What follows the account and the site's own notes."""
    plans = report["plans"]
    rows = [
        [label, *(format(value, "z" + spec) for value in values)]
        for label, spec, values in comparison_rows(report)
    ]
    _print_table(["", *(plan["algorithm"] for plan in plans)], rows, texts=1, most=None)
    say(f"\nEvery plan {verdict(chosen)}. The gap is in weighted cost and time.")
    if searches := [plan for plan in plans if plan["seed"] is not None]:
        calls = ", ".join(f"{plan['algorithm']} {plan['n_eval']:,}" for plan in searches)
        say(f"Evaluations: {calls}. Repeat with --seed {searches[0]['seed']}.")
    _print_notes(report["notes"][len(chosen.site.notes) :])
    if report["shortfall"]:
        _print_shortfall(report["shortfall"])
    _print_pools(chosen)
    _print_limits(report)
    if "trade_off" in report:
        _print_trade_off(report)


def _print_trade_off(report: Report) -> None:
    headings, rows = corner_rows(report)
    spread = np.linspace(1, len(rows), _MOST_CORNERS).round()
    shown = [
        [
            *(str(number), marks, f"{cost:,.2f}", f"{time:,.2f}", f"{low:.4f}", f"{high:.4f}"),
            "-" if hour_cost is None else _number(hour_cost),
        ]
        for number, marks, cost, time, low, high, hour_cost in rows
        if marks or number in spread
    ]
    _print_table([text[0].upper() + text[1:] for text in headings], shown)
    if len(shown) < len(rows):
        say(f"The workbook of --output and --json hold all {len(rows):,} corners.")
    if len(rows) > 1:
        say("An hour saved is priced from the corner numbered one lower.")
    say("\n".join(report["trade_off"]["notes"]))


def _print_shortfall(shortfall: Sequence[dict[str, Any]]) -> None:
    rows = [
        [
            *(one["period"], one["point"], _number(one["demand"]), _number(one["short"])),
            f"{100 * one['short'] / one['demand']:.1f}",
        ]
        for one in shortfall
    ]
    _print_table(["Short in", "Point", "Demand (t)", "Short (t)", "Short (%)"], rows)


def _print_pools(plan: Plan) -> None:
    site, supplies, rows = plan.site, plan.tonnes.sum(axis=(0, 2)), []
    for pool, supply, use in zip(site.pools, supplies, plan.pool_use.T, strict=True):
        known = ~np.isnan(use)
        mean = np.average(use[known], weights=site.hours[known]) if known.any() else None
        full_in = _periods(np.compress(use > 1 - 1e-6, site.periods).tolist())
        rows.append([pool, full_in, _number(supply), "-" if mean is None else f"{100 * mean:.0f}"])
    _print_table([f"Pool, {plan.algorithm} plan", "Full in", "Supply (t)", "Use (%)"], rows)


def _print_limits(report: Report) -> None:
    groups: dict[tuple[str | None, str], list[dict[str, Any]]] = {}
    for one in report["binding_limits"]:
        groups.setdefault((one["pool"], one["limit"]), []).append(one)

    def total(group: list[dict[str, Any]], figure: str) -> float:
        return sum(one[figure] or 0 for one in group)

    is_short = any(one["more_delivered"] for one in report["binding_limits"])
    figures = {"saving": f"Saves ({report['currency']})", "hours_saved": "Saves (h)"}
    figures |= {"more_delivered": "Delivers (t)"} if is_short else {}
    rows = []
    for (pool, limit), group in sorted(
        groups.items(),
        key=lambda item: (-total(item[1], "more_delivered"), -total(item[1], "saving")),
    ):
        unit, ranges = "t/h" if pool else "t", [one["holds_for"] for one in group]
        rows.append(
            [
                f"{pool}: {limit}" if pool else limit,
                _periods([one["period"] for one in group]),
                f"{'-' if limit == 'min rate' else '+'}1 {unit}",
                *(
                    _number(total(group, name)) if any(o[name] is not None for o in group) else "-"
                    for name in figures
                ),
                f"{_number(min(filter(None, ranges)))} {unit}" if any(ranges) else "-",
            ]
        )
    if rows:
        headings = ["Limit, exact plan", "Binds in", "Change", *figures.values(), "Holds for"]
        _print_table(headings, rows)
        say("These are rates, summed over the periods. Past 'Holds for', a change may gain less.")
    else:
        say("\nNo rate binds in the exact plan, so one more tonne an hour would change no flow.")
    if sentence := idle_inflow(report):
        say(sentence)


def _periods(names: Sequence[str]) -> str:
    text = ", ".join(names)
    return (text or "-") if len(text) <= 20 or len(names) == 1 else counted(len(names), "period")


def _number(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 100 else f"{round(value, 9):z.3g}"


def _print_table(
    headings: list[str], rows: list[list[str]], *, texts: int = 2, most: int | None = _MOST_ROWS
) -> None:
    """The first columns hold `texts`, and the rest figures."""
    grid = Table(box=None, pad_edge=False)
    for index, title in enumerate(headings):
        grid.add_column(Text(title), justify="left" if index < texts else "right")
    for row in rows[:most]:
        grid.add_row(*map(Text, row))
    say("")
    Console(width=1000).print(grid)  # wide enough that no figure is ever cut short to fit
    if most and len(rows) > most:
        say(f"The workbook of --output and --json hold {len(rows) - most:,} more.")
