"""Tables from {solver: {(problem, seed): run with its score}}."""

import numpy as np

from tests.benchmarks.peers.report import print_table


def _values(runs, problem, what):
    return [run[what] for (other, _), run in runs.items() if other == problem]


def print_summary(results, problems, seeds):
    """Only the runs that all solvers have count. The standard error is that from the seeds."""
    for name, runs in results.items():
        counts = {p.name: len(seeds) - len(_values(runs, p, "area")) for p in problems}
        if missing := [f"{problem} ({count})" for problem, count in counts.items() if count]:
            print(f"{name} lacks runs of: {', '.join(missing) if runs else 'every problem'}")
    results = {name: runs for name, runs in results.items() if runs}
    shared = set.intersection(*map(set, results.values())) if results else set()
    problems, rows = {problem for problem, _ in shared}, []
    print(f"\n{len(shared)} runs of {len(problems)} problems are compared.\n")
    for name, runs in results.items() if shared else ():
        runs = {key: runs[key] for key in shared}
        areas = [_values(runs, problem, "area") for problem in problems]
        variance = sum(np.var(a, ddof=1) / len(a) if len(a) > 1 else np.nan for a in areas)
        area = f"{np.mean([np.mean(a) for a in areas]):.3f} ± {variance**0.5 / len(areas):.3f}"
        gap = np.median([run["gap"] for run in runs.values()])
        own, calls = (sum(run[key] for run in runs.values()) for key in ("own_seconds", "calls"))
        rows.append([name, area.removesuffix(" ± nan"), f"{gap:.1%}", f"{1e3 * own / calls:.1f}"])
    print_table(["", "area", "median final gap", "own ms a call"], rows)


def print_problems(results, problems):
    """Each cell has all the seeds that its solver has."""

    def cell(runs, problem):
        areas, gaps = (_values(runs, problem, what) for what in ("area", "gap"))
        return f"{np.mean(areas):.3f} / {np.median(gaps):.1%}" if areas else ""

    rows = [
        [p.name, str(p.n_var), str(p.n_obj), *(cell(runs, p) for runs in results.values())]
        for p in problems
    ]
    print_table(["area / final gap", "variables", "objectives", *results], rows)
