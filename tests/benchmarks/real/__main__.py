"""Compare `auto` with other optimisers on real problems, at 20 to 50 calls per variable.

Runs are kept in .real_cache, or where HYBRIDPLUG_REAL_CACHE points: delete it to start anew.
"""

import argparse
import sys

from tests.benchmarks.launching import launch

from . import cache, report
from .suites import SUITES


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.real", description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--half", choices=["report", "tune", "both"], default="report")
    parser.add_argument("--problems", nargs="+", metavar="NAME", help="only these problems")
    parser.add_argument("--seeds", type=int, default=5, help="runs of each problem (default 5)")
    parser.add_argument(
        "--run",
        nargs="*",
        metavar="SOLVER",
        help="the solvers whose missing runs are made (default all); the rest show what is stored",
    )
    parser.add_argument("--each", action="store_true", help="add a row for each problem")
    parser.add_argument("--plot", metavar="FILE", help="draw the curves")
    options = parser.parse_args()
    known = {"auto"}.union(*(SUITES[name].peers for name in options.suites))
    if unknown := set(options.run or ()) - known:
        parser.error(f"no solver is called {min(unknown)}; choose from {', '.join(sorted(known))}")

    panels = {}
    for suite_name in options.suites:
        suite = SUITES[suite_name]
        problems = [
            problem
            for problem in suite.problems(options.half)
            if not options.problems or problem.name in options.problems
        ]
        if not problems:
            continue
        results = measured(suite_name, problems, range(1, options.seeds + 1), options.run)
        names = [problem.name for problem in problems]
        panels[suite.title] = results, names, suite.measure.budgets
        print(f"\n{suite.title}: {len(names)} problems\n")
        report.print_summary(results, names)
        if options.each:
            print()
            report.print_problems(results, names)
    if not panels:
        parser.error("this half of these suites has no problem of such a name")
    if options.plot:
        report.plot(panels, options.plot)


def measured(suite_name, problems, seeds, wanted):
    solvers, results = SUITES[suite_name].solvers, {}
    peers = {name: solvers.PEERS[name] for name in SUITES[suite_name].peers}
    for name, (label, solver) in {**peers, "auto": ("auto", solvers.own("auto"))}.items():
        key = cache.own_key() if name == "auto" else name
        if runs_now := wanted is None or name in wanted:
            print(f"{label}, {suite_name}", file=sys.stderr)
        if runs := cache.runs(key, solver if runs_now else None, suite_name, problems, seeds):
            results[label] = runs
    return results


if __name__ == "__main__":
    launch(main)
