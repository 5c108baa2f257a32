"""How the exact plan's time grows with the periods, for 10 pools and 140 points.

python -m tests.benchmarks.mine_water_scale

The peer is what one would write by hand: one sparse linear programme over all periods, given to
SciPy's HiGHS. It also checks the optimum. Times are CPU seconds.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
from scipy import sparse
from scipy.optimize import linprog

from hybridplug_problems.mine_water import Site, binding_limits, plan_site, read_site, write_plan

POOLS, POINTS = 10, 140


def made_up_site(days):
    """Cleaner pools cost more, and the cheap ones are full every day, so no day is trivial."""
    rng = np.random.default_rng(0)
    return Site(
        pools=[f"pool {i}" for i in range(POOLS)],
        points=[f"point {j}" for j in range(POINTS)],
        periods=[f"day {t}" for t in range(days)],
        hours=24,
        inflow=20_000,
        throughput=rng.uniform(35, 45, POOLS),
        chemicals=np.linspace(0.3, 2, POOLS),
        indicators=["solids"],
        quality=np.linspace(30, 1, POOLS)[:, None],
        quality_max=rng.uniform(1, 60, (POINTS, 1)),
        pumping=rng.uniform(0, 0.5, (POOLS, POINTS)),
        distance=rng.uniform(100, 2000, (POOLS, POINTS)),
        demand=rng.uniform(10, 90, (days, POINTS)),
        time_weight=0,
    )


def least_cost_in_one_programme(site):
    days = len(site.periods)
    price = (site.chemicals + site.upkeep)[:, None] + site.pumping
    clean = (site.quality <= site.quality_max.T).ravel()
    by_pool = sparse.kron(sparse.eye(POOLS), np.ones((1, POINTS))).tocsc()[:, clean]
    by_point = sparse.kron(np.ones((1, POOLS)), sparse.eye(POINTS)).tocsc()[:, clean]
    return linprog(
        np.tile(price.ravel()[clean], days),
        A_ub=sparse.kron(sparse.eye(days), by_pool),
        b_ub=np.tile(site.throughput * 24, days),
        A_eq=sparse.kron(sparse.eye(days), by_point),
        b_eq=site.demand.ravel(),
    ).fun


def save_workbook(site, path):
    pools = zip(site.pools, site.throughput, site.chemicals, site.quality[:, 0], strict=True)
    sheets = {
        "settings": [("setting", "value"), ("time weight", 0)],
        "pools": [
            ("pool", "throughput", "chemicals", "solids", "electricity"),
            *((*pool, 0) for pool in pools),
        ],
        "points": [("point", "solids max"), *zip(site.points, site.quality_max[:, 0], strict=True)],
        "periods": [("period", "hours", "inflow"), *((day, 24, 20_000) for day in site.periods)],
        "demand": [
            ("period", *site.points),
            *((day, *row) for day, row in zip(site.periods, site.demand, strict=True)),
        ],
        "routes": [
            ("pool", "point", "pumping", "distance"),
            *(
                (site.pools[i], site.points[j], site.pumping[i, j], site.distance[i, j])
                for i, j in np.ndindex(POOLS, POINTS)
            ),
        ],
    }
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main():
    plan_site(made_up_site(1))  # imports
    print("| Periods | Exact plan, checked (s) | A period (ms) | One big programme (s) | Ratio |")
    print("|---|---|---|---|---|")
    for days in (12, 120, 365):
        site = made_up_site(days)
        plan, ours = timed(plan_site, site)
        least, peer = timed(least_cost_in_one_programme, site)
        np.testing.assert_allclose(plan.cost.sum(), least, rtol=1e-7)
        print(
            f"| {days} | {ours:.2f} | {1000 * ours / days:.1f} | {peer:.2f} | {ours / peer:.2f} |"
        )

    print("\n| Periods | Read .xlsx | Worth of limits | Write .xlsx | Plan, all periods short |")
    print("|---|---|---|---|---|")
    for days in (12, 120, 365):
        with tempfile.TemporaryDirectory() as folder:
            save_workbook(made_up_site(days), Path(folder, "site.xlsx"))
            site, reading = timed(read_site, Path(folder, "site.xlsx"))
            plan = plan_site(site)
            _, pricing = timed(binding_limits, site)
            _, writing = timed(write_plan, plan, Path(folder, "plan.xlsx"))
        dry = replace(site, inflow=5_000, priority=np.arange(POINTS) % 4)
        _, cutting = timed(plan_site, dry, shortfall=True)
        print(f"| {days} | {reading:.2f} | {pricing:.2f} | {writing:.2f} | {cutting:.2f} |")


if __name__ == "__main__":
    main()
