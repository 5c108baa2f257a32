"""A cost that the linear programme cannot see: pumping that grows with the flow in each pipe.

The site and the pipes are made up.
"""

import numpy as np

import hybridplug
from hybridplug_problems.mine_water import example_site, plan_site

site = example_site()
kilometres = np.where(site.allowed, site.distance, 0) / 1000


def friction(tonnes, period):
    """CNY for one period. Head loss grows with the square of the flow, so power with its cube."""
    hours = site.hours[period]
    flow = tonnes / hours
    return 0.3 * hours * (kilometres * flow**3).sum()


problem = hybridplug.get_problem("mine-water", period="Dec", extra_cost=friction)
linear = plan_site(site, "exact", extra_cost=friction)  # blind to friction, but charged for it
print(f"linear optimum    {linear.objective[problem.period]:.4f}")

for name in ("tsa-gapso", "pso-kmeans-anms"):
    result = hybridplug.minimize(problem, name, budget=10_000, seed=1)
    gain = 1 - result.F[0] / linear.objective[problem.period]
    print(f"{name:17} {result.F[0]:.4f}  {gain:.1%} lower, feasible: {result.feasible}")
