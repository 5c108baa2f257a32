"""All that a run has to say, as plain data for the terminal, JSON and the workbook."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hybridplug_problems.mine_water._model.names import counted, listed
from hybridplug_problems.mine_water._model.period import periods_of
from hybridplug_problems.mine_water._output.account import account, heading, plan_notes
from hybridplug_problems.mine_water._solving.front import TradeOff
from hybridplug_problems.mine_water._solving.linear import first_choice, remoteness
from hybridplug_problems.mine_water._solving.planning import Plan, binding_limits, ratio

FORMAT_VERSION = 1

Report = dict[str, Any]

_COMPARED = {
    "cost": "Total cost ({money})",
    "saving": "Saving (%)",
    "running_time": "Running time (h)",
    "time_saving": "Time saved (%)",
    "reuse_rate": "Reuse rate (%)",
    "discharge": "Discharge (t)",
    "bought": "Bought (t)",
    "shortfall": "Shortfall (t)",
    "gap": "Gap to exact (%)",
    "worst_gap": "Worst period's gap (%)",
}


def idle_inflow(report: Report) -> str:
    """A sentence, if the inflow is known to be worth nothing in every period."""
    limits = report["binding_limits"]
    if any(one["limit"] == "inflow" or one["more_delivered"] is None for one in limits):
        return ""
    return "The inflow holds nothing back, so one more tonne of it is worth nothing."


def report_on(chosen: Plan, compared: Sequence[Plan] = (), front: TradeOff | None = None) -> Report:
    """`compared` starts with the baseline. Shares are fractions."""
    site, shortfall = chosen.site, chosen.shortfall
    limits = binding_limits(site, shortfall=bool(chosen.short_periods))
    of_baseline = _baseline_notes(compared[0]) if compared else []
    return {
        "format_version": FORMAT_VERSION,
        "site": site.name,
        "currency": site.currency,
        "pools": list(site.pools),
        "points": list(site.points),
        "periods": list(site.periods),
        "account": {"Site": heading(site), **account(site)},
        "notes": [*site.notes, *plan_notes(chosen), *of_baseline],
        "plans": [_figures(plan, compared[0]) for plan in compared],
        "chosen": chosen.algorithm,
        "pool_use": dict(zip(site.pools, chosen.pool_use.T.tolist(), strict=True)),
        "binding_limits": [asdict(limit) for limit in limits],
        "shortfall": [
            {
                "period": site.periods[t],
                "point": site.points[j],
                "demand": float(site.demand[t, j]),
                "short": float(shortfall[t, j]),
            }
            for t, j in np.argwhere(shortfall)
        ],
        **({"trade_off": _front_report(front)} if front else {}),
    }


def _figures(plan: Plan, baseline: Plan) -> dict[str, Any]:
    def saving(new: Any, old: Any) -> float:
        return float(ratio(old.sum() - new.sum(), old.sum()))

    by_quarter = dict.fromkeys(plan.site.quarters, 0.0)
    for quarter, cost in zip(plan.site.quarters, plan.cost.tolist(), strict=True):
        by_quarter[quarter] += cost
    # Weighted by tonnes, the periods' objectives add up to that of the whole plan.
    weighted = plan.objective * plan.tonnes.sum(axis=(1, 2))
    return {
        "algorithm": plan.algorithm,
        "cost_by_quarter": by_quarter,
        "cost": float(plan.cost.sum()),
        "saving": saving(plan.cost, baseline.cost),
        "running_time": float(plan.running_time.sum()),
        "time_saving": saving(plan.running_time, baseline.running_time),
        "reuse_rate": float(ratio(plan.reuse.sum(), plan.site.inflow.sum())),
        "discharge": float(plan.discharge.sum()),
        "bought": float(plan.bought.sum()),
        "shortfall": float(plan.shortfall.sum()),
        "gap": -saving(weighted, ratio(weighted, 1 + plan.gap)) + 0.0,
        "worst_gap": float(plan.gap.max()),
        "n_eval": plan.n_eval,
        "seed": plan.seed,
    }


def _baseline_notes(baseline: Plan) -> Iterator[str]:
    site = baseline.site
    periods, distances = periods_of(site), remoteness(site)
    routes = np.any([period.routes for period in periods], axis=0) & ~site.bought[:, None]
    if np.isinf(site.distance[routes & (routes.sum(axis=0) > 1)]).any():
        yield (
            "Some routes have no distance. The baseline takes them last, in the order of the pools."
        )
    diverted = [
        period.name
        for period, tonnes in zip(periods, baseline.tonnes, strict=True)
        if period.name not in baseline.short_periods
        and not np.allclose(tonnes, first_choice(period, distances))
    ]
    if diverted:
        names = listed(diverted, 5)
        yield f"In {names} the pools' limits make the baseline draw from farther pools."


def comparison_rows(report: Report) -> Iterator[tuple[str, str, list[float]]]:
    """As in the paper's Table 2: a label, a format, and a value for each plan."""
    plans, money = report["plans"], report["currency"]
    for quarter in plans[0]["cost_by_quarter"]:
        yield f"Cost {quarter} ({money})", ",.0f", [p["cost_by_quarter"][quarter] for p in plans]
    for name, label in _COMPARED.items():
        values = [plan[name] for plan in plans]
        if label.endswith("(%)"):
            yield label, ".2f", [100 * value for value in values]
        elif any(values) or name not in ("bought", "shortfall"):
            yield label.format(money=money), ",.0f", values


def _front_report(front: TradeOff) -> dict[str, Any]:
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


def caveats(front: TradeOff) -> Iterator[str]:
    if len(front.corners) == 1:
        yield "Cost and time do not conflict: one plan is both cheapest and fastest."
    if front.site.bought.any():
        yield "This time counts bought water as the slowest pool's, as the weights do."
    if short := len(front.short_periods):
        yield f"In {counted(short, 'period')}, each plan holds only what can be met."


def corner_rows(report: Report) -> tuple[list[str], list[list[Any]]]:
    """The headings, and for each corner its number, its marks and its figures."""
    front, money = report["trade_off"], report["currency"]
    headings = ["corner", "weights of", f"cost ({money})", "time (h)"]
    headings += ["cost weight from", "up to", f"an hour saved ({money})"]
    rows = []
    for index, corner in enumerate(front["corners"]):
        marks = [name for name, mark in front["marks"].items() if mark["corner"] == index]
        rows.append([index + 1, ", ".join(marks), *corner.values()])
    return headings, rows
