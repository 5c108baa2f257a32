"""python -m tests.benchmarks.explaining [verdicts] [prices] [leeway] [speed] --half report

The runs' outputs are rounded to six digits. A true price is what SLSQP gives on the exact problem,
with the limit moved by enough to change the objective by up to 0.1%.
"""

import argparse
import time
from collections import Counter

import numpy as np

import hybridplug
from hybridplug._calls.progress import progress_of, size_of
from tests.benchmarks.explaining.prices import true_prices
from tests.benchmarks.explaining.runs import posed, result_of
from tests.benchmarks.real.cache import kept
from tests.benchmarks.real.suites import SUITES

KINDS = ("constrained", "bounds", "fitting")


def runs(options, kinds, budgets=(20, 50), residuals=False):
    for kind in kinds:
        for problem in SUITES[kind].problems(options.half):
            for seed in options.seeds:
                for budget in budgets:
                    result = result_of(kind, problem, seed, budget, residuals)
                    yield kind, problem, seed, budget, result


def share(part, whole):
    return f"{part} of {whole} ({part / max(whole, 1):.0%})"


def verdicts(options):
    """A run gains if twice its budget finds a value that is over 1% better."""
    counts = Counter()
    for kind, problem, seed, budget, result in runs(options, KINDS, (20, 35, 50)):
        if result.feasible:
            longer = result_of(kind, problem, seed, 2 * budget)
            gains = result.F[0] - longer.F[0] > 0.01 * abs(result.F[0])
            settled = progress_of(result.record).verdict in ("settled", "bound")
            counts.update([(kind, settled, gains), ("all", settled, gains)])
    for kind in (*KINDS, "all"):
        wrong, right, missed = (counts[kind, *key] for key in ((1, 1), (1, 0), (0, 0)))
        print(
            f"{kind}: called settled, but gain: {share(wrong, wrong + right)}; "
            f"do not gain, and are called settled: {share(right, right + missed)}"
        )


def prices(options):
    """A price is right within 10% of the true one, or if both are next to nothing."""
    counts = Counter()
    for _, problem, seed, budget, result in runs(options, KINDS[:1]):
        if not result.feasible:
            continue
        key = f"explaining/true-{problem.name}-{result.F[0]:.4g}-{len(result.active)}"
        truth = kept(key, lambda: true_prices(problem.case, result.X))  # noqa: B023
        why = hybridplug.explain(result)
        held = {line.split()[0] for line in result.active} | why.prices.keys()
        for name in sorted(held):
            kind, true = "bounds" if name[0] == "x" else "limits", truth.get(name, {})
            sides = [
                true[side] for side in ("raised", "lowered") if np.isfinite(true.get(side, np.nan))
            ]
            counts[kind, "active"] += 1
            counts[kind, "priced"] += name in why.prices
            if name in why.prices and np.isfinite(true.get("raised", np.nan)):
                miss = abs(why.prices[name] - true["raised"])
                right = miss <= max(0.1 * abs(true["raised"]), 1e-4 * true["size"])
                counts[kind, "checked"] += 1
                counts[kind, "right"] += right
                counts[kind, "within its error"] += right and miss <= why.price_errors[name]
            else:
                right = name in why.prices
            if options.verbose and not right:
                print(
                    problem.name, seed, budget, name, why.prices.get(name), sides, true.get("size")
                )
    for kind in ("limits", "bounds"):
        print(
            f"{kind}: priced: {share(counts[kind, 'priced'], counts[kind, 'active'])}; within 10%: "
            f"{share(counts[kind, 'right'], counts[kind, 'checked'])}"
        )


def leeway(options):
    """Fresh calls at 80% of the way to each end must be fine, and at 125% they must not."""
    counts = Counter()
    for kind, problem, _, _, result in runs(options, KINDS, (35,), residuals=True):
        if not result.feasible:
            continue
        why, exact = hybridplug.explain(result), posed(kind, problem.case, digits=None)
        x, size = result.X, size_of(result.record)
        own = exact.call(x)[0]

        def is_fine(moved):
            row = exact.call(np.clip(moved, exact.xl, exact.xu))[0]  # noqa: B023
            f, g, h = np.split(row, [1, 1 + problem.case.n_ieq])  # noqa: B023
            slack = 1e-4 * result.record.values[:20, 2 : 2 + len(g)].__abs__().max(axis=0)  # noqa: B023
            return f[0] <= own[0] + 0.01 * size and (g <= slack).all() and (abs(h) <= 1e-4).all()  # noqa: B023

        counts[kind, "runs"] += 1
        counts[kind, "shares"] += bool(why.importance)
        for i, one in enumerate(why.leeway.values()):
            for end, stop in ((one.low, one.below), (one.high, one.above)):
                step = np.eye(len(x))[i] * (end - x[i])
                counts[kind, "ends"] += 1
                counts[kind, "known"] += stop is not None
                if step.any():
                    counts[kind, "moves"] += 1
                    counts[kind, "safe"] += is_fine(x + 0.8 * step)
                if step.any() and stop not in (None, "its bound"):
                    counts[kind, "stops"] += 1
                    counts[kind, "tight"] += not is_fine(x + 1.25 * step)
    for kind in KINDS:
        pairs = (("shares", "runs"), ("known", "ends"), ("safe", "moves"), ("tight", "stops"))
        print(kind, *(f"{a}: {share(counts[kind, a], counts[kind, b])};" for a, b in pairs))


def speed(_):
    """A made-up design in 30 variables, with 20 single limits and one on 400 stresses."""
    rng = np.random.default_rng(0)
    loads, each = rng.uniform(0, 1, (400, 30)) ** 4, rng.uniform(0, 1, (20, 30)) ** 4

    def design(x):
        sags = {f"sag{i}": float(one @ (1 / x) / one.sum()) for i, one in enumerate(each)}
        return {"mass": x.sum(), "stress": loads @ x**-2 / loads.sum(axis=1)} | sags

    limits = {name: (None, 1) for name in design(np.ones(30)) if name != "mass"}
    posing = {"bounds": [(0.2, 5)] * 30, "objective": "mass", "constraints": limits}
    result = hybridplug.minimize(design, budget=2000, seed=1, **posing)
    began = time.process_time()
    why = hybridplug.explain(result)
    print(f"{result.n_eval} calls: {time.process_time() - began:.1f} s, {len(why.prices)} prices")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="+", choices=["verdicts", "prices", "leeway", "speed"])
    parser.add_argument("--half", choices=["tune", "report"], default="report")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--verbose", action="store_true", help="List each price that is missed.")
    given = parser.parse_args()
    for name in given.measures:
        globals()[name](given)
