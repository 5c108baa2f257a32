"""Tables 1 and 2 of the TSA-GAPSO paper, on the made-up example site.

python -m tests.benchmarks.reproduce_tsa_gapso [--runs 100]
python -m tests.benchmarks.reproduce_tsa_gapso --pymoo [--runs 100]

The paper's mine data is not published, so its own figures cannot be reproduced, only its
experiment. Exits with 1 unless TSA-GAPSO is feasible and within 1% of the optimum in every run.
"""

import argparse
import time

import numpy as np

import hybridplug
from hybridplug_problems.mine_water import example_site, plan_site

POPULATION, GENERATIONS, TARGET_GAP = 100, 300, 0.01
ALGORITHMS = ("tsa-gapso", "gapso", "ga", "pso")
ON_PYMOO = ("tsa-gapso on pymoo", "gapso on pymoo", "ga on pymoo")
PAPER_SAVING = {"tsa-gapso": 9.09, "gapso": 7.89, "ga": 6.13, "pso": 6.67}


def at_paper_settings(name):
    if name == "pso":
        # This paper's PSO has C1 = C2 = 2 and a falling inertia, unlike the preset pso-classic.
        swarm = hybridplug.get_part(
            "global_phase", "rebel-pso", w=(0.9, 0.4), c1=(2, 2), c2=(2, 2), rebels=(0, 0)
        )
        return hybridplug.Hybrid("uniform", swarm, pop_size=POPULATION, iterations=GENERATIONS)
    name, on_pymoo, _ = name.partition(" on pymoo")
    phase = "pymoo-ga" if on_pymoo else "binary-ga"
    return hybridplug.preset(name, pop_size=POPULATION, iterations=GENERATIONS, global_phase=phase)


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))


def table_1(runs, algorithms=ALGORITHMS):
    problem = hybridplug.get_problem("mine-water")
    optimum = problem.pareto_front()[0, 0]
    month = problem.site.periods[problem.period]
    print(f"\nTable 1: {month}, {problem.n_var} variables, {runs} runs, optimum {optimum:.5f}\n")
    print_header(
        *("Algorithm", "Max", "Min", "Max − min", "Average", "Mean gap", "Worst gap"),
        *("Feasible", "Within 1%", "Evaluations"),
    )
    within = {}
    for name in algorithms:
        results = [
            hybridplug.minimize(problem, at_paper_settings(name), seed=seed, keep_points=False)
            for seed in range(runs)
        ]
        f = np.array([result.F[0] for result in results])
        feasible = np.array([result.feasible for result in results])
        gap = f / optimum - 1
        within[name] = int((feasible & (gap <= TARGET_GAP)).sum())
        print_row(
            name,
            *(f"{value:.5f}" for value in (f.max(), f.min(), np.ptp(f), f.mean())),
            *(f"{value:z.2%}" for value in (gap.mean(), gap.max())),
            feasible.sum(),
            within[name],
            f"{np.mean([result.n_eval for result in results]):,.0f}",
        )
    return within[algorithms[0]] == runs


def table_2():
    site = example_site()
    quarters = np.array(site.quarters)
    baseline = plan_site(site, "nearest")
    print(f"Table 2: twelve months, one run of each, costs in {site.currency}\n")
    print_header(
        *("Plan", *dict.fromkeys(site.quarters), "Total", "Saving", "Running time (h)"),
        *("Time saved", "Worst month's gap", "Saving in the paper"),
    )
    for name in ("nearest", "exact", *ALGORITHMS):
        plan = plan_site(site, at_paper_settings(name) if name in ALGORITHMS else name, seed=0)
        cost, hours = plan.cost.sum(), plan.running_time.sum()
        print_row(
            name,
            *(f"{plan.cost[quarters == q].sum():,.0f}" for q in dict.fromkeys(site.quarters)),
            f"{cost:,.0f}",
            f"{1 - cost / baseline.cost.sum():.2%}",
            f"{hours:,.0f}",
            f"{1 - hours / baseline.running_time.sum():.2%}",
            f"{plan.gap.max():z.2%}",
            f"{PAPER_SAVING[name]}%" if name in PAPER_SAVING else "",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--pymoo", action="store_true", help="Table 1 with pymoo's GA and PSO")
    options = parser.parse_args()
    runs, start = options.runs, time.process_time()
    if options.pymoo:
        table_1(runs, (*ON_PYMOO, *ALGORITHMS[:3]))
        return 0
    table_2()  # first, as it takes a tenth of the time
    met = table_1(runs)
    print(f"\nTSA-GAPSO feasible and within {TARGET_GAP:.0%} in every run of Table 1: {met}")
    print(f"{time.process_time() - start:.0f} s of processor time")
    return 0 if met else 1


if __name__ == "__main__":
    raise SystemExit(main())
