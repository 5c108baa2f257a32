"""All that a run has to say, as plain data for the terminal, JSON and the workbook."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from hybridplug_problems.mine_water._output.account import account, heading, plan_notes
from hybridplug_problems.mine_water._output.comparison import baseline_notes, figures
from hybridplug_problems.mine_water._solving.planning import Plan, binding_limits

FORMAT_VERSION = 1

Report = dict[str, Any]


def idle_inflow(report: Report) -> str:
    """A sentence, if the inflow is known to be worth nothing in every period."""
    limits = report["binding_limits"]
    if any(one["limit"] == "inflow" or one["more_delivered"] is None for one in limits):
        return ""
    return "The inflow holds nothing back, so one more tonne of it is worth nothing."


def report_on(chosen: Plan, compared: Sequence[Plan] = ()) -> Report:
    """`compared` starts with the baseline. Shares are fractions."""
    site, shortfall = chosen.site, chosen.shortfall
    limits = binding_limits(site, shortfall=bool(chosen.short_periods))
    of_baseline = baseline_notes(compared[0]) if compared else []
    return {
        "format_version": FORMAT_VERSION,
        "site": site.name,
        "currency": site.currency,
        "pools": list(site.pools),
        "points": list(site.points),
        "periods": list(site.periods),
        "account": {"Site": heading(site), **account(site)},
        "notes": [*site.notes, *plan_notes(chosen), *of_baseline],
        "plans": [figures(plan, compared[0]) for plan in compared],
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
    }
