"""Recover four layers from one noisy trace of unknown gain. The model and trace are made up."""

import numpy as np

import hybridplug
from hybridplug_problems.fwi import LayerBounds, Layers, Ricker, Survey, invert, simulate

survey = Survey(
    source=10, receivers=[60], wavelet=Ricker(15), dt=0.004, samples=300, surface="free"
)
truth = Layers([1500, 2100, 1800, 2800], [300, 620, 800])

# Stands in for a recording: another engine, another scale, and 3% noise.
trace = -2e8 * simulate(truth, survey, engine="fd")
trace += 0.03 * trace.std() * np.random.default_rng(0).normal(size=trace.shape)

# The water's velocity is known, and the sea floor roughly.
bounds = LayerBounds(
    velocities=[1500, (1500, 3500), (1500, 3500), (1500, 3500)],
    interfaces=[(250, 350), (250, 1200), (250, 1200)],
)
problem = hybridplug.get_problem("fwi", observed=trace, survey=survey, bounds=bounds, fit_gain=True)
found = invert(problem, seed=1)

print("velocities", found.layers.velocities.round(), "true", truth.velocities)
print("interfaces", found.layers.interfaces.round(), "true", truth.interfaces)
print(f"misfit {found.misfit:.2g}, gain {found.gains[0]:.3g}")
for warning in found.warnings:
    print("Warning:", warning)
