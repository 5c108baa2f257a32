"""The sheets of a plan's workbook. The first row of each is its header."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from hybridplug.tables import Cell
from hybridplug_problems.mine_water._model.period import prices
from hybridplug_problems.mine_water._output.account import verdict
from hybridplug_problems.mine_water._output.report import (
    Report,
    comparison_rows,
    corner_rows,
    idle_inflow,
)
from hybridplug_problems.mine_water._solving.planning import Plan

ALLOCATION_HEADER = ["period", "pool", "point", "tonnes"]

Rows = list[Sequence[Cell]]


def sheets_of(plan: Plan, report: Report) -> dict[str, Rows]:
    sheets = {
        "site and notes": _account(plan, report),
        "comparison": _comparison(report),
        "shortfall": _shortfall(report),
        "pools by points": _pools_by_points(plan),
        "allocation": allocation(plan),
        "flow costs": _flow_costs(plan),
        "by period": _by_period(plan),
        "pool use": _pool_use(plan),
        "binding limits": _binding_limits(report),
        "trade-off": _trade_off(report) if "trade_off" in report else [],
    }
    return {title: rows for title, rows in sheets.items() if rows}


def allocation(plan: Plan) -> Rows:
    site, at = plan.site, np.nonzero(plan.tonnes > 0)
    rows: Rows = [ALLOCATION_HEADER]
    for t, i, j, sent in zip(*(axis.tolist() for axis in at), plan.tonnes[at], strict=True):
        rows.append([site.periods[t], site.pools[i], site.points[j], _exact(sent)])
    return rows


def _exact(value: float) -> float:
    """Twelve digits drop the noise of arithmetic and keep the plan within the check's tolerance."""
    return float(f"{value:.12g}")


def _rounded(value: float | None, digits: int = 2) -> Cell:
    return "" if value is None or math.isnan(value) else round(float(value), digits) + 0.0


def _account(plan: Plan, report: Report) -> Rows:
    return [
        *map(list, report["account"].items()),
        ["Plan", f"The {plan.algorithm} plan {verdict(plan)}."],
        *(["Inflow", sentence] for sentence in [idle_inflow(report)] if sentence),
        *(["Note", note] for note in report["notes"]),
        *(["Trade-off", note] for note in report.get("trade_off", {}).get("notes", ())),
    ]


def _comparison(report: Report) -> Rows:
    if not report["plans"]:
        return []
    return [
        ["figure", *(plan["algorithm"] for plan in report["plans"])],
        *([label, *map(_rounded, values)] for label, _, values in comparison_rows(report)),
    ]


def _shortfall(report: Report) -> Rows:
    rows: Rows = [["period", "point", "demand (t)", "delivered (t)", "short (t)", "short (%)"]]
    for one in report["shortfall"]:
        demand, short = one["demand"], one["short"]
        tonnes = map(_exact, (demand, demand - short, short))
        rows.append([one["period"], one["point"], *tonnes, _rounded(100 * short / demand)])
    return rows if report["shortfall"] else []


def _pools_by_points(plan: Plan) -> Rows:
    """The tonnes of all periods together, and then of each."""
    site = plan.site
    rows: Rows = [["period", "pool", *(f"{point} (t)" for point in site.points), "total (t)"]]
    blocks = [("all periods", plan.tonnes.sum(axis=0))]
    blocks += zip(site.periods, plan.tonnes, strict=True) if len(site.periods) <= 60 else []
    for period, tonnes in blocks:
        for pool, sent in zip([*site.pools, "total"], [*tonnes, tonnes.sum(axis=0)], strict=True):
            by_point = (_rounded(one) if one else "" for one in sent)
            rows.append([period, pool, *by_point, _rounded(sent.sum())])
    return rows


def _flow_costs(plan: Plan) -> Rows:
    money, (t, pool, point) = plan.site.currency, np.nonzero(plan.tonnes > 0)
    price = prices(plan.site)[pool, point]
    cost = price * plan.tonnes[t, pool, point]
    flows = zip(allocation(plan)[1:], price.tolist(), cost.tolist(), strict=True)
    rows: Rows = [
        [*ALLOCATION_HEADER, f"cost of a tonne ({money})", f"cost ({money})"],
        *([*flow, _exact(each), _exact(whole)] for flow, each, whole in flows),
    ]
    extra = plan.cost - np.bincount(t, cost, len(plan.cost))
    for index in np.flatnonzero(abs(extra) > 1e-9 * abs(plan.cost)).tolist():
        rows.append([plan.site.periods[index], "extra cost", "", "", "", _exact(extra[index])])
    return rows


def _by_period(plan: Plan) -> Rows:
    site = plan.site
    columns = {
        "inflow (t)": site.inflow,
        "reuse (t)": plan.reuse,
        "discharge (t)": plan.discharge,
        "reuse rate (%)": 100 * plan.reuse_rate,
        f"cost ({site.currency})": plan.cost,
        "running time (h)": plan.running_time,
        "gap to exact (%)": 100 * plan.gap,
    }
    columns |= {"bought (t)": plan.bought} if site.bought.any() else {}
    columns |= {"shortfall (t)": plan.shortfall.sum(axis=1)} if plan.short_periods else {}
    values = np.column_stack([*columns.values(), plan.tonnes.sum(axis=2)]).round(2).tolist()
    return [
        ["period", "quarter", *columns, *(f"from {pool} (t)" for pool in site.pools)],
        *([*names, *row] for *names, row in zip(site.periods, site.quarters, values, strict=True)),
    ]


def _pool_use(plan: Plan) -> Rows:
    uses = zip(plan.site.periods, 100 * plan.pool_use, strict=True)
    return [
        ["period", *(f"{pool} (% of its limit)" for pool in plan.site.pools)],
        *([period, *map(_rounded, use)] for period, use in uses),
    ]


def _trade_off(report: Report) -> Rows:
    headings, rows = corner_rows(report)
    return [
        headings,
        *([*row[:2], *("" if v is None else _exact(v) for v in row[2:])] for row in rows),
    ]


def _binding_limits(report: Report) -> Rows:
    figures = {
        "saving": f"saves ({report['currency']})",
        "hours_saved": "saves running time (h)",
        "more_delivered": "delivers more (t)",
        "holds_for": "holds for at least (units)",
    }
    header = ["period", "pool", "limit of the exact plan", "value", "change", *figures.values()]
    rows: Rows = [header]
    for one in report["binding_limits"]:
        pool, limit = one["pool"] or "", one["limit"]
        change = "1 t/h less" if limit == "min rate" else "1 t/h more" if pool else "1 t more"
        worth = (_rounded(one[figure], 4) for figure in figures)
        rows.append([one["period"], pool, limit, _exact(one["value"]), change, *worth])
    return rows
