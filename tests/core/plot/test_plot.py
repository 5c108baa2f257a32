"""The pictures draw the data they claim to, and survive hostile values and names."""

import io
import re

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import hybridplug
from hybridplug import Choice, Explore, Hybrid, InputError, Real, Refine, Repeat, minimize, plot
from tests.helpers import BOX, Spy, bowl

HYBRID = "pso-kmeans-anms"
NAME = r"_$\nonsense{$ <b>"


@pytest.fixture
def ax():
    """An Axes that is rendered after the test, where bad text or scales would show."""
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="svg")


def labels(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def level_after(ax, evaluation, style="-"):
    """The heights of the lines of this style, just after an evaluation."""
    levels = []
    for line in ax.lines:
        x, y = line.get_xydata().T
        covers = (
            (x[:-1] < evaluation + 0.5) & (x[1:] > evaluation + 0.5) & np.isfinite(y[:-1] + y[1:])
        )
        levels += y[:-1][covers].tolist() if line.get_linestyle() == style else []
    return levels


@pytest.fixture(scope="module")
def hybrid_run():
    return minimize("rastrigin", hybridplug.preset(HYBRID, pop_size=20), seed=1)


def test_convergence_is_the_running_minimum_with_the_switch_and_its_reason(ax):
    spy = Spy()
    result = minimize(spy, HYBRID, bounds=BOX, budget=150, seed=1)
    assert plot.convergence(result, ax) is ax
    for n in range(1, len(spy)):
        assert level_after(ax, n) == [min(spy.values[:n])]
    swarm, simplex = result.phases
    assert labels(ax) == [
        f"{swarm.name}, {swarm.n_eval} evaluations: {swarm.reason}",
        f"{simplex.name}, {simplex.n_eval} evaluations: {simplex.reason}",
        f"switch after {swarm.n_eval} evaluations",
    ]


def test_convergence_marks_an_infeasible_start_and_failed_calls(ax):
    result = minimize(
        lambda x: np.nan if x[0] > 4 else x[0],
        HYBRID,
        bounds=BOX,
        constraints={"type": "ineq", "fun": lambda x: x[0] - 2},
        x0=[[4.5, 0], [-3, 0], [3, 0]],
        budget=60,
        seed=1,
    )
    plot.convergence(result, ax)
    assert [level_after(ax, n) for n in (1, 2, 3)] == [[], [], [3]]
    failed = (result.evaluations.X[:, 0] > 4).sum()
    assert labels(ax)[-2].startswith("infeasible")
    assert labels(ax)[-1] == f"no valid value: {failed} calls"


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 0.0,
        lambda x: -7.0,
        lambda x: round(bowl(x), 3),
        lambda x: bowl(x) ** 4 - 5,
        lambda x: -np.exp(20 * x[0]),
        lambda x: 1e-300 * bowl(x),
        lambda x: 1e308 if x[0] < 0 else bowl(x),
    ],
)
def test_the_whole_curve_is_in_view_at_any_scale(ax, function):
    result = minimize(function, HYBRID, bounds=BOX, x0=[-4, -4], budget=120, seed=2)
    low, high = plot.convergence(result, ax).get_ylim()
    assert low <= result.F[0] <= min(result.evaluations.F[0], 1e150) <= high


def test_hundreds_of_phases_make_a_small_picture(ax):
    rounds = Repeat(
        [
            Explore("classic-pso", pop_size=200, iterations=1),
            Refine({"use": "anms", "iterations": 1}),
        ]
    )
    problem = hybridplug.get_problem("rastrigin", shift=1)
    result = minimize(problem, Hybrid(stages=[rounds]), budget=21_000, seed=1)
    assert len(result.phases) > 200
    plot.convergence(result, ax)
    assert len(labels(ax)) == 2
    assert sum(len(line.get_xdata()) for line in ax.lines) < 6_000


def test_a_run_without_a_value_says_so(ax):
    result = minimize(lambda x: np.nan, HYBRID, bounds=BOX, budget=5, seed=1)
    assert plot.convergence(result, ax).texts[0].get_text() == "No valid value in 5 evaluations"


def test_without_ax_a_new_figure_is_made(hybrid_run):
    figure = plot.convergence(hybrid_run).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


def test_the_swarm_shows_the_clusters_that_the_switch_saw(ax, hybrid_run):
    swarm, simplex = hybrid_run.phases
    sizes = re.search(r"one cluster dominates, (\d+) to (\d+)", swarm.reason).groups()
    first, larger, smaller, edges, best = (
        line.get_xydata() for line in plot.swarm(hybrid_run, ax).lines
    )
    assert (len(larger), len(smaller)) == tuple(map(int, sizes))
    assert sorted(np.vstack([larger, smaller]).tolist()) == sorted(swarm.last_population.tolist())
    np.testing.assert_array_equal(first, hybrid_run.evaluations.X[:20])
    corners = {tuple(x) for x in edges if np.isfinite(x).all()}
    assert corners == set(map(tuple, simplex.first_population))
    np.testing.assert_array_equal(best[0], hybrid_run.X)


def test_only_a_grid_calls_the_objective_and_on_a_slice_through_the_best_point(ax):
    spy = Spy(lambda x: 1 / 0 if x[0] > 4 else bowl(x))
    wall = {"type": "ineq", "fun": lambda x: x[2]}
    result = minimize(
        spy, HYBRID, bounds=[(-5, 5)] * 3, constraints=wall, budget=80, on_error="skip", seed=1
    )
    plot.swarm(result, ax)
    assert len(spy) == result.n_eval
    plot.swarm(result, ax, grid=7, variables=("x2", 0))
    grid = spy.X[result.n_eval :]
    assert len(grid) == len({tuple(x) for x in grid}) == 49
    assert (grid[:, 1] == result.X[1]).all()
    assert labels(ax)[:3] == ["low f, in a slice", "infeasible", "no valid value"]


@pytest.mark.parametrize("function", [lambda x: 1.0, lambda x: np.nan])
def test_a_flat_or_empty_contour_is_left_out(ax, function):
    result = minimize(function, "anms", bounds=BOX, budget=9, seed=1)
    assert not plot.swarm(result, ax, grid=3).collections
    assert "evaluated points" in labels(ax)


@pytest.fixture(scope="module")
def study():
    algorithms = {NAME: "anms", "pso": "pso-classic"}
    problems = {NAME: "styblinski-tang", "sphere": "sphere"}
    return hybridplug.compare(
        algorithms, problems, pop_sizes=[4, 9], seeds=5, budget=70, tolerance=0.01
    )


def runs_of(study, **where):
    return [run for run in study.runs if where.items() <= run.items()]


def test_success_by_size(ax, study):
    plot.success_by_size(study, ax, problem=NAME)
    assert labels(ax) == [NAME, "pso"]
    for line, name in zip(ax.lines, labels(ax), strict=True):
        own = [row for row in study.summary if (row["problem"], row["algorithm"]) == (NAME, name)]
        assert line.get_ydata().tolist() == [row["success_rate"] for row in own]
        assert line.get_xdata().round().tolist() == [4, 9]


def test_run_lengths(ax, study):
    plot.run_lengths(study, ax, pop_size=9)
    runs = runs_of(study, algorithm=NAME, pop_size=9)
    lengths = np.array([run["n_eval_to_success"] or np.inf for run in runs])
    x, y = ax.lines[0].get_xydata().T
    assert y[-1] > 0.5
    assert y[1:].tolist() == [np.mean(lengths <= n) for n in x[1:]]


def test_median_convergence_ends_at_the_median(ax, study):
    plot.median_convergence(study, ax, problem="sphere", pop_size=4)
    medians = [
        np.median(
            [run["f"] for run in runs_of(study, problem="sphere", pop_size=4, algorithm=name)]
        )
        for name in labels(ax)
    ]
    assert [line.get_ydata()[-1] for line in ax.lines] == medians


def test_histogram_holds_every_run(ax, study):
    plot.histogram(study, ax, problem=NAME, variable="x1")
    for bars, name in zip(ax.patches, (NAME, "pso"), strict=True):
        top, edges, bottom = bars.get_data()
        ends = [run["x"][1] for run in runs_of(study, problem=NAME, algorithm=name)]
        assert (top - bottom).tolist() == np.histogram(ends, edges)[0].tolist()
        assert (top - bottom).sum() == 10
    assert ax.lines[0].get_xdata()[0] == pytest.approx(-2.903534)


VARIABLES = {"leak": Real(1e-9, 1e-3, log=True), "alloy": Choice([NAME, "tin"]), "shift": (0, None)}
DESCRIBED = {
    "bounds": VARIABLES,
    "objective": "lift",
    "x0": {"leak": 1e-4, "alloy": "tin", "shift": 1},
    "budget": 30,
}


def wing(p):
    return {"lift": len(p["alloy"]) - abs(np.log10(p["leak"]) + 6) - abs(p["shift"] - 2)}


def test_a_maximised_output_rises_under_its_name(ax):
    spy = Spy(wing)
    plot.convergence(hybridplug.maximize(spy, "anms", seed=1, **DESCRIBED), ax)
    assert ax.get_ylabel() == "best lift"
    for n in range(1, len(spy)):
        assert level_after(ax, n) == [max(value["lift"] for value in spy.values[:n])]


def test_a_noisy_curve_is_not_the_luckiest_draw(ax):
    rng = np.random.default_rng(0)
    spy = Spy(lambda x: rng.normal())
    result = minimize(spy, "pso-classic", bounds=BOX, noisy=True, budget=100, seed=1)
    plot.convergence(result, ax)
    assert level_after(ax, 70) == [np.median(spy.values[55:70])]
    (star,) = (line for line in ax.lines if line.get_marker() == "*")
    assert star.get_ydata()[0] == pytest.approx(result.F[0])


def test_the_swarm_on_logarithmic_choice_and_open_axes(ax):
    spy = Spy(wing)
    cheap = {"type": "ineq", "fun": lambda p: p["leak"] - 1e-8, "keep_feasible": True}
    result = hybridplug.maximize(spy, "anms", constraints=cheap, seed=1, **DESCRIBED)
    plot.swarm(result, ax, grid=5, variables=("leak", "alloy"))
    assert (ax.get_xscale(), ax.get_xlim()) == ("log", (1e-9, 1e-3))
    assert [text.get_text() for text in ax.get_yticklabels()] == [NAME, "tin"]
    leaks = np.unique([p["leak"] for p in spy.points[result.n_eval :]])
    assert np.log10(leaks) == pytest.approx([-7.5, -6, -4.5, -3])
    assert labels(ax)[0] == "high lift, in a slice"
    assert plot.swarm(result, Figure().subplots(), variables=(2, 0)).get_xscale() == "symlog"


def test_a_campaigns_result_is_drawn(ax, tmp_path):
    campaign = hybridplug.Campaign(tmp_path / "lab.db", bounds=BOX, algorithm="anms", seed=1)
    for trial, value in zip(campaign.ask(2), (3.0, 1.0), strict=True):
        campaign.tell(trial.id, value)
    assert level_after(plot.convergence(campaign.result(), ax), 1) == [3]
    assert "best point" in labels(plot.swarm(campaign.result(), Figure().subplots()))


def test_pictures_of_a_described_study(ax):
    study = hybridplug.compare("pso-classic", wing, goal="maximize", seeds=3, **DESCRIBED)
    curve = plot.median_convergence(study, ax).lines[0].get_ydata()
    assert curve[0] < curve[-1] == study.summary[0]["median"]
    for name in VARIABLES:
        own = plot.histogram(study, Figure().subplots(), variable=name)
        assert own.patches[0].get_data().values.sum() == 3
        assert own.get_xscale() == ("log" if name == "leak" else "linear")
        assert ("tin" in [text.get_text() for text in own.get_xticklabels()]) == (name == "alloy")


def test_a_noisy_study_shows_each_runs_estimate(ax):
    def noisy(x):
        return bowl(x) + np.random.normal()

    study = hybridplug.compare("anms", noisy, bounds=BOX, noisy=True, seeds=3, budget=30)
    dots, median = plot.median_convergence(study, ax).lines
    assert list(dots.get_ydata()) == [run["f"] for run in study.runs]
    assert median.get_ydata()[0] == study.summary[0]["median"]


def test_bad_input_is_named(study, hybrid_run):
    line = minimize(bowl, "anms", bounds=[(0, 1)], budget=5, keep_points=False)
    unjudged = hybridplug.compare("anms", bowl, bounds=BOX, seeds=1, budget=5)
    for attempt, message in [
        (lambda: plot.convergence(study), "Expected the result"),
        (lambda: plot.convergence(line), "keep_points=False"),
        (lambda: plot.swarm(line), "two free variables"),
        (lambda: plot.swarm(hybrid_run, grid=True), "grid must be"),
        (lambda: plot.swarm(hybrid_run, variables=(0, 0)), "two different"),
        (lambda: plot.swarm(hybrid_run, variables=(0, 2)), "no variable 2"),
        (lambda: plot.run_lengths(hybrid_run), "Expected a study"),
        (lambda: plot.run_lengths(study, problem="spere"), "Did you mean 'sphere'"),
        (lambda: plot.run_lengths(study, pop_size=5), r"\[4, 9\]"),
        (lambda: plot.run_lengths(unjudged), "Give compare a target"),
        (lambda: plot.histogram(study), "which problem"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
    assert not pyplot.get_fignums()
