"""Compare `auto` with other optimisers on real problems, at 20 to 50 calls per variable.

Runs are kept in .real_cache, or where HYBRIDPLUG_REAL_CACHE points: delete it to start anew.
`--run auto` runs `auto` alone, beside the stored runs of the others.

The method:

- `auto` was tuned on the half "tune" of each suite, and the manual shows the half "report".
- A problem without bounds gets some from the sign and size of its variables. enoppy's designs are
  taken as that package states them, with all variables real. For flat steps and kinks, designs are
  rounded to stock sizes, and fits are judged by their largest or their absolute residuals.
- Best values are the published ones, or the best from many searches where those differ or are
  missing.
- The 13 targets lie from 10^-0.5 to 10^-3.5 of the way from the best value up to a lucky guess, or
  from 10^-0.15 to 10^-2.5 for many variables and for choices. With D variables, a lucky guess is
  the median best of D + 1 random points. Under constraints it is the best value plus its own size.
- The area is a mean over 15 budgets from 2 calls per variable up, evenly spaced on a log scale.
- Calls are counted outside the solvers. A point is feasible to within 1e-6 for an inequality, and
  1e-4 for an equality.
- The peers see each variable scaled to the range from 0 to 1. The first step of COBYQA and BOBYQA
  is 0.1 with bounds only, and that of COBYQA and COBYLA is 0.2 under constraints.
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
