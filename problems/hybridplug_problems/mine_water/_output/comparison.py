"""Plans side by side with the baseline, as in the paper's Table 2."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybridplug_problems.mine_water._model.names import listed
from hybridplug_problems.mine_water._model.period import periods_of
from hybridplug_problems.mine_water._solving.linear import first_choice, remoteness
from hybridplug_problems.mine_water._solving.planning import Plan, ratio


def figures(plan: Plan, baseline: Plan) -> dict[str, Any]:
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


def baseline_notes(baseline: Plan) -> list[str]:
    site, notes = baseline.site, []
    periods, distances = periods_of(site), remoteness(site)
    routes = np.any([period.routes for period in periods], axis=0) & ~site.bought[:, None]
    if np.isinf(site.distance[routes & (routes.sum(axis=0) > 1)]).any():
        notes.append(
            "Some routes have no distance. The baseline takes them last, in the order of the pools."
        )
    diverted = [
        period.name
        for period, tonnes in zip(periods, baseline.tonnes, strict=True)
        if period.name not in baseline.short_periods
        and not np.allclose(tonnes, first_choice(period, distances))
    ]
    if diverted:
        notes.append(
            f"In {listed(diverted, 5)} the pools' limits make the baseline draw from farther pools."
        )
    return notes


def table(comparison: dict[str, Any]) -> list[tuple[str, str, list[float]]]:
    """The comparison as rows of a label, a format and a value for each plan."""
    plans, currency = comparison["plans"], comparison["currency"]
    quarters = [
        (
            f"Cost {quarter} ({currency})",
            ",.0f",
            [plan["cost_by_quarter"][quarter] for plan in plans],
        )
        for quarter in plans[0]["cost_by_quarter"]
    ]
    rare = [
        (f"{name.title()} (t)", ",.0f", name, 1)
        for name in ("bought", "shortfall")
        if any(plan[name] for plan in plans)
    ]
    rows = [
        (f"Total cost ({currency})", ",.0f", "cost", 1),
        ("Saving (%)", ".2f", "saving", 100),
        ("Running time (h)", ",.0f", "running_time", 1),
        ("Time saved (%)", ".2f", "time_saving", 100),
        ("Reuse rate (%)", ".2f", "reuse_rate", 100),
        ("Discharge (t)", ",.0f", "discharge", 1),
        *rare,
        ("Gap to exact (%)", ".2f", "gap", 100),
        ("Worst period's gap (%)", ".2f", "worst_gap", 100),
    ]
    return quarters + [
        (label, spec, [plan[name] * scale for plan in plans]) for label, spec, name, scale in rows
    ]
