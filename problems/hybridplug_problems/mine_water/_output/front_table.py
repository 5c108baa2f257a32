"""The trade-off as rows and sentences, for the terminal, the workbook and the picture."""

from __future__ import annotations

from typing import Any

from hybridplug_problems.mine_water._model.names import counted
from hybridplug_problems.mine_water._solving.front import TradeOff


def front_report(front: TradeOff) -> dict[str, Any]:
    return {
        "corners": [corner._asdict() for corner in front.corners],
        "marks": {name: mark._asdict() for name, mark in front.marks.items()},
        "notes": [*mark_labels(front, front.site.currency), *caveats(front)],
    }


def mark_labels(front: TradeOff, money: str) -> list[str]:
    return [
        f"The {name}'s weights, {weight:.4g} to {1 - weight:.4g}, give {cost:,.2f} {money} "
        f"and {time:,.2f} h{', one of several plans that tie' if corner is None else ''}."
        for name, (weight, cost, time, corner) in front.marks.items()
    ]


def caveats(front: TradeOff) -> list[str]:
    notes = []
    if len(front.corners) == 1:
        notes.append("Cost and time do not conflict: one plan is both cheapest and fastest.")
    if front.site.bought.any():
        notes.append("This time counts bought water as the slowest pool's, as the weights do.")
    if short := len(front.short_periods):
        notes.append(f"In {counted(short, 'period')}, each plan holds only what can be met.")
    return notes


def corner_rows(report: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """The headings, and for each corner its number, its marks and its figures."""
    front, money = report["trade_off"], report["currency"]
    headings = ["corner", "weights of", f"cost ({money})", "time (h)"]
    headings += ["cost weight from", "up to", f"an hour saved ({money})"]
    rows = []
    for index, corner in enumerate(front["corners"]):
        marks = [name for name, mark in front["marks"].items() if mark["corner"] == index]
        rows.append([index + 1, ", ".join(marks), *corner.values()])
    return headings, rows
