"""Compare `auto` with other optimisers on problems with two or three objectives.

Runs and best known fronts are kept in fronts/ within the cache of tests.benchmarks.real, which
HYBRIDPLUG_REAL_CACHE can move. Runs are scored afresh each time.

The 18 real problems are pymoo's engineering problems, modact's and enoppy's, and constrained
designs with limits turned into objectives. Their outputs are rounded to six digits. The area is the
share of 13 targets for the gap in hypervolume, from 56% down to 1%, as a mean over 15 budgets from
2 calls per variable up. A best known front joins long runs of NSGA-II and SLSQP with every stored
run. The solver "by-hand" finds each end, and then minimises one objective under limits on the
others, with all earlier calls known.

Of the suite "shapes", TNK and Kursawe served to develop `auto`, so the manual leaves them out.
"""

import argparse
import itertools

from tests.benchmarks.launching import launch
from tests.benchmarks.real.cache import own_key

from . import best, measure, report
from .problems import HALVES, PROBLEMS, SHAPES
from .solvers import SOLVERS


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.fronts", description=__doc__)
    add = parser.add_argument
    add("--suite", choices=["real", "shapes"], default="real")
    add("--half", choices=HALVES, default="report", help="of the real suite (default report)")
    add("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="these, of any half")
    add("--seeds", type=int, default=3, help="runs of each problem (default 3)")
    add("--calls", type=int, help="calls a variable (default 20, and 200 for shapes)")
    add("--digits", type=int, default=measure.DIGITS, help="of the outputs; 0 is exact (default 6)")
    add("--solvers", nargs="+", choices=SOLVERS, default=["nsga2", "tpe", "by-hand", "auto"])
    add("--run", nargs="*", choices=SOLVERS, help="whose missing runs are made (default all shown)")
    add("--tag", help="keeps runs of auto apart (default: a checksum of the plugins' code)")
    add("--each", action="store_true", help="add a row for each problem")
    add("--refine", action="store_true", help="only search further for the best known fronts")
    options = parser.parse_args()
    problems = SHAPES if options.suite == "shapes" else HALVES[options.half]
    problems = [PROBLEMS[name] for name in options.problems or ()] or problems
    if options.refine:
        for problem in problems:
            old, new = best.front(problem), best.front(problem, refine=True)
            gain = 1 - measure.volume(old, new) / measure.volume(new, new)
            print(f"{problem.name}: {len(new)} points, a gain of {gain:.3%}", flush=True)
        return

    calls = options.calls or (200 if options.suite == "shapes" else measure.CALLS_PER_VARIABLE)
    seeds, results = range(1, options.seeds + 1), {name: {} for name in options.solvers}
    for name, runs in results.items():
        key = name if name != "auto" else f"auto-{options.tag}" if options.tag else own_key()
        solver = SOLVERS[name] if options.run is None or name in options.run else None
        for seed, problem in itertools.product(seeds, problems):
            if run := measure.stored(key, solver, problem, seed, calls, options.digits):
                runs[problem, seed] = run
    for runs in results.values():
        runs.update({key: run | measure.score(key[0], run) for key, run in runs.items()})
    report.print_summary(results, problems, seeds)
    if options.each:
        print()
        report.print_problems(results, problems)


if __name__ == "__main__":
    launch(main)
