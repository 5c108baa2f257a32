"""The pictures of a front draw the data they claim to."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pymoo.indicators.hv import HV

from hybridplug import InputError, minimize, plot

AIMS = {"mass": "minimize", "lift": "maximize"}


def wing(x):
    a, b = x
    if b > 0.9:
        raise RuntimeError("no mesh")
    lift = np.nan if b > 0.8 else a**0.5 - b
    return {"mass": 1e30 if 0.7 < b <= 0.8 else a, "lift": lift, "b": b, "c": -a, "d": a * b}


def run(objective=AIMS, **options):
    options = {"budget": 40, "seed": 1, "on_error": "skip", "bounds": [(0, 1)] * 2} | options
    return minimize(wing, "nsga2", objective=objective, **options)


def drawn(draw, result, **options):
    """The Axes, and the points of each entry of its legend."""
    ax = draw(result, Figure().subplots(), **options)
    legend, points = ax.get_legend(), {}
    for text, key in zip(legend.get_texts(), legend.legend_handles, strict=True):
        look = (key.get_marker(), key.get_color())
        line = next(line for line in ax.lines if (line.get_marker(), line.get_color()) == look)
        points[text.get_text()] = line.get_xydata().tolist()
    return ax, points


def test_every_kind_of_call_is_told_apart_and_an_outlier_squashes_nothing():
    x0 = [[0.5, b] for b in (0.95, 0.85, 0.75, 0.3, 0.1)] + [[0.1, 0], [0.4, 0], [1, 0]]
    options = {"constraints": {"b": (None, 0.2)}, "known": [([0.9, 0.1], wing([0.9, 0.1]))]}
    result = run(x0=x0, budget=8, **options)
    ax, points = drawn(plot.front, result)
    assert points == {
        "front: 4": result.F.tolist(),
        "knee": [result.pick().F.tolist()],
        "infeasible: 2": [[0.5, 0.5**0.5 - 0.3]],
        "feasible: 1": [[0.5, 0.5**0.5 - 0.1]],
        "known: 1": [[0.9, 0.9**0.5 - 0.1]],
        "only some objectives: 1": [[0.5, 0.015]],
        "failed or no value: 1": [],
        "beyond the axes: 1": [],
    }
    assert ax.get_xlim()[1] < 1.1
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "mass (lower is better)",
        "lift (higher is better)",
    )


def test_a_penalty_on_the_front_is_drawn_at_the_edge():
    x0 = [[a, 0] for a in np.linspace(0.1, 0.5, 5)] + [[1, 0.75]]
    result = run(["mass", "c"], x0=x0, budget=6)
    assert drawn(plot.front, result)[1]["far out, drawn at the edge: 1"] == [[0.5, -1]]


def test_parallel_coordinates_have_the_best_on_top():
    result = run(AIMS | {"d": "maximize"}, keep_points=False, bounds=[(0, 1), (0, 0.5)])
    ax, points = drawn(plot.front, result)
    gains = result.F * [-1, 1, 1]
    heights = (gains - gains.min(axis=0)) / np.ptp(gains, axis=0)
    assert np.array(points["knee"])[:, 1] == pytest.approx(heights[result.pick().index])
    assert ax.texts[2].get_text() == f"{result.F[:, 1].max():.4g}"
    pair = drawn(plot.front, result, objectives=("d", "mass"))[1]
    assert pair[f"front: {len(gains)}"] == result.F[:, [2, 0]].tolist()


@pytest.mark.parametrize(("names", "error"), [("", 1e-9), ("cd", 0.005)])
def test_convergence_is_the_hypervolume_of_the_feasible_calls(names, error):
    aims = AIMS | dict.fromkeys(names, "minimize")
    result = run(aims, constraints={"b": (0.2, 0.6)}, known=[([0.5, 0.2], wing([0.5, 0.2]))])
    x, y = plot.convergence(result, Figure().subplots()).lines[0].get_xydata().T
    calls, front = result.evaluations, result.front.minimised
    for count in (1, 15, 40):
        F = np.vstack([calls.known.minimised, calls.minimised[:count][calls.CV[:count] <= 0]])
        volume = HV(np.full(len(aims), 1.1))((F - front.min(axis=0)) / np.ptp(front, axis=0))
        assert np.nanmax(y[x <= count]) == pytest.approx(volume, abs=error)


def test_pictures_refuse_the_wrong_number_of_objectives():
    several, one = run(budget=4), run("mass", budget=4)
    for draw, cause in [
        (lambda: plot.swarm(several), "needs one objective"),
        (lambda: plot.convergence(several, optimum=1), "several objectives"),
        (lambda: plot.front(one), "several objectives"),
        (lambda: plot.front(several, objectives=["mass"]), "two or more"),
        (lambda: plot.front(several, objectives=["mass", "drag"]), "'drag'"),
    ]:
        with pytest.raises(InputError, match=cause):
            draw()
