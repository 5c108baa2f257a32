"""The experiments of the PSO-Kmeans-ANMS paper: 12 functions, five swarm sizes, three FWI cases.

python -m tests.benchmarks.reproduce_pso_kmeans_anms [--runs 100] [--workers 2] [--folder DIR]
python -m tests.benchmarks.reproduce_pso_kmeans_anms --times
python -m tests.benchmarks.reproduce_pso_kmeans_anms --pymoo

With --folder, the studies are kept there: the command resumes, and `hybridplug report` draws them.
"""

import argparse
import functools
from pathlib import Path

import numpy as np

import hybridplug
from tests.benchmarks import fwi_cases

FUNCTIONS = (
    *("rosenbrock", "rastrigin", "ackley", "beale", "michalewicz", "peaks", "penalized"),
    *("schwefel-2.22", "shekel", "sphere", "styblinski-tang", "zakharov"),
)
DETAILED, SIZES = FUNCTIONS[:2], (8, 12, 20, 28, 36)
HYBRID, RIVALS = "pso-kmeans-anms", ("pso-modified", "pso-classic", "anms")
ALGORITHMS = (HYBRID, *RIVALS)
ON_PYMOO = "pymoo-pso-kmeans-anms"
F_TOL, X_TOLERANCE, FWI_F_TOL = 1e-4, 0.04, 1e-2


def build(name, function, pop_size):
    """An algorithm at the paper's settings. ANMS alone starts from the first swarm's best point."""
    swarm = {} if name == "anms" else {"iterations": iterations(pop_size)}
    simplex = {"step": 0.05 if function == "rastrigin" else 0.1, "f_tol": F_TOL}
    if name == ON_PYMOO:
        name, swarm = HYBRID, swarm | {"global_phase": "pymoo-pso"}
    return hybridplug.preset(name, pop_size=pop_size, **swarm, **simplex if "anms" in name else {})


def iterations(pop_size):
    return round(1.5 * pop_size)


def summary(options, label, function, sizes, names=ALGORITHMS, budget=None):
    study = hybridplug.compare(
        {name: functools.partial(build, name, function) for name in names},
        function,
        pop_sizes=sizes,
        seeds=options.runs or 100,
        budget=budget,
        x_tolerance=X_TOLERANCE,
        workers=options.workers,
        file=options.folder and options.folder / f"{label}.jsonl",
    )
    if errors := [run["error"] for run in study.runs if run["error"]]:
        raise SystemExit(f"{len(errors)} runs on {function} failed: {errors[0]}")
    return {(row["pop_size"], row["algorithm"]): row for row in study.summary}


def cell(row):
    return f"{row['success_rate']:.0%} in {row['mean_n_eval']:,.0f}"


def print_table(title, headings, rows):
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def function_rows(measured):
    for function in FUNCTIONS:
        yield function, *(cell(measured(function)[SIZES[-1], name]) for name in ALGORITHMS)


def pymoo_rows(options):
    for function in FUNCTIONS:
        rows = summary(options, f"{function}-pymoo", function, SIZES[-1:], [HYBRID, ON_PYMOO])
        yield function, *(cell(rows[SIZES[-1], name]) for name in (HYBRID, ON_PYMOO))


def size_rows(measured, options):
    for function in DETAILED:
        for size in SIZES:
            label, budget = f"{function}-{size}-held", size * iterations(size)
            held = summary(options, label, function, [size], [HYBRID], budget)[size, HYBRID]
            cells = (cell(measured(function)[size, name]) for name in ALGORITHMS)
            yield function, size, *cells, cell(held)


def phase_rows(options):
    size = SIZES[-1]
    for function in DETAILED:
        hybrid = build(HYBRID, function, size)
        runs = [hybridplug.minimize(function, hybrid, seed=n) for n in range(options.runs or 100)]
        spent = np.array([[phase.n_eval for phase in run.phases] for run in runs])
        reasons = [run.phases[0].reason for run in runs]
        yield (
            function,
            *(f"{count:,.0f}" for count in np.median(spent, axis=0)),
            f"{np.median(spent.sum(axis=1)):,.0f}",
            f"{1 - np.median(spent.sum(axis=1)) / (size * iterations(size)):.1%}",
            *(sum(word in reason for reason in reasons) for word in ("spread", "cluster")),
        )


def fwi_rows(options):
    for stop, f_tol in ((f"{FWI_F_TOL:g}", FWI_F_TOL), ("scale-free", 0.0)):
        table = fwi_cases.rows(f_tol=f_tol, runs=options.runs)
        for particles, runs in sorted({(row["particles"], row["runs"]) for row in table}):
            case = {row["algorithm"]: row for row in table if row["particles"] == particles}
            cells = (
                f"{case[n]['success']:.0%} in {case[n]['evaluations']:,.0f}" for n in ALGORITHMS
            )
            yield stop, particles, runs, *cells, f"{case[HYBRID]['saving']:.0%}"


def time_rows(options):
    problem = hybridplug.get_problem("fwi", engine="fd-paper", threads=1)
    for particles, _ in sorted(fwi_cases.CASES):
        algorithms = fwi_cases.algorithms(particles, FWI_F_TOL)
        study = hybridplug.compare(algorithms, problem, seeds=options.runs or 5)
        seconds = {row["algorithm"]: row["median_seconds"] for row in study.summary}
        savings = (f"{1 - seconds[HYBRID] / seconds[name]:.0%}" for name in RIVALS[:2])
        yield particles, *(f"{seconds[name]:.2f}" for name in ALGORITHMS), *savings


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--runs", type=int, help="instead of the paper's numbers of runs")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--times", action="store_true", help="only time FWI; needs an idle machine")
    parser.add_argument("--pymoo", action="store_true", help="only the hybrid on pymoo's PSO")
    options = parser.parse_args()
    if options.times:
        headings = ("Particles", *ALGORITHMS, "Saving on modified", "Saving on classic")
        print_table("Median seconds with the paper's scheme", headings, time_rows(options))
        return
    if options.folder:
        options.folder.mkdir(parents=True, exist_ok=True)
    if options.pymoo:
        print_table(
            "12 functions, 36 particles", ("Function", HYBRID, ON_PYMOO), pymoo_rows(options)
        )
        return

    @functools.cache
    def measured(function):
        return summary(options, function, function, SIZES if function in DETAILED else SIZES[-1:])

    print("Cells: the share of runs with every variable within 4%, and the mean evaluations.")
    print_table("12 functions, 36 particles", ("Function", *ALGORITHMS), function_rows(measured))
    print_table(
        "Five swarm sizes",
        ("Function", "Particles", *ALGORITHMS, "Hybrid at PSO's budget"),
        size_rows(measured, options),
    )
    print_table(
        "The hybrid's phases with 36 particles: median evaluations, and what switched",
        ("Function", "Phase 1", "Phase 2", "Total", "Saving", "By spread", "By K-means alone"),
        phase_rows(options),
    )
    print_table(
        "Three FWI cases",
        ("Simplex stop", "Particles", "Runs", *ALGORITHMS, "Saving on classic"),
        fwi_rows(options),
    )


if __name__ == "__main__":
    main()
