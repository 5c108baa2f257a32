from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, approx_fprime

from hybridplug import minimize, preset
from hybridplug_plugins.fronts._holes import Holes
from hybridplug_plugins.fronts._processes import Means, OutputProcess
from tests.trade_offs import BEAM, BOTH, MIXED, Noted, arc, beam, ribbed

ARC = {"bounds": [(0, 1)] * 2, "objective": ["a", "b"], "seed": 1}


def gap_to_arc(F):
    return 1 - moocore.hypervolume(F, ref=[1.1, 1.1]) / (1.21 - np.pi / 4)


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_the_gain_of_a_sure_point_is_its_exact_hypervolume_improvement(n_obj):
    rng, reference = np.random.default_rng(n_obj), np.full(n_obj, 1.1)
    front = moocore.filter_dominated(rng.dirichlet(np.ones(n_obj), 25).round(1))  # with ties
    holes, Y = Holes(front, -reference, reference), 0.6 * rng.random((20, n_obj))
    whole = moocore.hypervolume(front, ref=reference)
    exact = [moocore.hypervolume(np.vstack([front, y]), ref=reference) - whole for y in Y]
    assert holes.expected_gain(Y, 0 * Y + 1e-12) == pytest.approx(exact, abs=1e-9)
    draws = Y[0] + 0.1 * rng.standard_normal((4000, n_obj))
    sampled = holes.expected_gain(draws, 0 * draws + 1e-12).mean()
    assert holes.expected_gain(Y[:1], 0 * Y[:1] + 0.1)[0] == pytest.approx(sampled, rel=0.1)
    slopes = approx_fprime(Y[0], lambda y: holes.smooth_gain(y, 0.05)[0])
    assert holes.smooth_gain(Y[0], 0.05)[1] == pytest.approx(slopes, rel=1e-4)


def test_a_process_learns_a_wild_output_and_knows_its_slopes():
    rng, process = np.random.default_rng(0), OutputProcess(3, noisy=False)
    Z, trials = rng.random((30, 3)), rng.random((20, 3))

    def wild(Z):
        return np.exp(5 * Z[:, 0] + np.sin(3 * Z[:, 1]))

    process.fit(Z, wild(Z), False, 40)
    assert process.unwarped(process.predict(trials)[0])[0] == pytest.approx(wild(trials), rel=0.03)
    mean, slopes = Means([process]).at(trials[:1])
    assert mean == pytest.approx(process.predict(trials[:1])[0], abs=1e-6)
    expected = approx_fprime(trials[0], lambda z: process.predict(z[None])[0][0], 1e-4)
    assert slopes[0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("batch_size", [1, 6])
def test_auto_spreads_few_calls_along_a_concave_front(batch_size):
    result = minimize(arc, preset("auto", batch_size=batch_size), budget=36, **ARC)
    assert gap_to_arc(result.F) < 0.07 < gap_to_arc(minimize(arc, "nsga2", budget=36, **ARC).F)


def test_auto_keeps_asynchronous_workers_apart():
    with ThreadPoolExecutor(4) as pool:
        result = minimize(arc, budget=40, workers=pool, asynchronous=True, **ARC)
    assert result.n_eval == 40
    assert gap_to_arc(result.F) < 0.15


def test_auto_follows_a_limit_to_the_end_of_the_front_whatever_the_units():
    def in_other_units(x):
        return beam(x) | {"mass": 1e6 * beam(x)["mass"], "sag": 1e-6 * beam(x)["sag"]}

    limit = {"stress": (None, 2)}
    result = minimize(
        in_other_units, bounds=BEAM, objective=BOTH, constraints=limit, budget=25, seed=1
    )
    assert result.F.min(axis=0) * [1e-6, 1e6] == pytest.approx([0.5 * 6**0.5, 1 / 256], abs=0.01)
    assert np.mean([x["width"] < 0.51 or x["height"] > 3.99 for x in result.X]) > 0.85


def test_auto_calls_a_steep_end_although_it_adds_next_to_no_volume():
    bounds = {"width": (0.02, 0.1), "height": (0.05, 0.2)}
    result = minimize(beam, bounds=bounds, objective=BOTH, budget=28, seed=1)
    assert result.F.min(axis=0) == pytest.approx([0.02 * 0.05, 1 / 0.1 / 0.2**3], rel=0.02)


def test_auto_meets_an_equality_and_keeps_a_rule():
    def plane(x):
        return {"a": x[0] ** 2, "b": x[1] ** 2, "total": x[0] + x[1] + x[2] ** 2}

    rule = LinearConstraint([[1, 0, 1]], ub=1.2, keep_feasible=True)
    options = ARC | {"bounds": [(0, 1)] * 3, "constraints": [rule, {"total": (1.5, 1.5)}]}
    result = minimize(noted := Noted(plane), budget=36, **options)
    assert max(x[0] + x[2] for x in noted.points) <= 1.2
    assert result.feasible
    assert len(result.F) > 8


def test_auto_finds_the_best_option_and_keeps_away_from_failures():
    def fragile(x):
        if x["height"] > 3:
            raise RuntimeError("no mesh")
        return ribbed(x)

    result = minimize(fragile, bounds=MIXED, objective=BOTH, budget=45, seed=1, on_error="skip")
    assert np.mean([x["alloy"] == "titanium" for x in result.X]) > 0.8
    assert result.n_failed < 15


def test_under_noise_auto_chooses_designs_that_are_truly_good():
    rng = np.random.default_rng(0)

    def noisy(x):
        return {name: value + rng.normal(0, 0.03) for name, value in arc(x).items()}

    result = minimize(noisy, budget=70, noisy=True, **ARC)
    assert len(result.X) > 2
    assert np.median(np.abs(result.X[:, 1] - 0.3)) < 0.12


def test_auto_comes_down_to_the_front_from_a_guess_without_bounds():
    def bowls(x):
        return {"a": ((x - 0.2) ** 2).sum(), "b": ((x - 0.8) ** 2).sum()}

    result = minimize(bowls, budget=70, x0=[3] * 4, **ARC | {"bounds": [(None, None)] * 4})
    assert "constrained-models" in [phase.name for phase in result.phases]
    assert result.F.sum(axis=1).min() < 0.8  # the least is 0.72


def test_auto_spreads_on_beside_a_huge_value_that_stands_for_a_failure():
    result = minimize(lambda x: arc(x) | ({"b": 1e30} if x[0] > 0.9 else {}), budget=40, **ARC)
    assert np.diff(np.sort([0, *result.X[:, 0]])).max() < 0.15


def test_above_sixty_variables_auto_still_gains():
    def far(x):
        return {"a": ((x - 0.2) ** 2).sum(), "b": ((x - 0.3) ** 2).sum()}

    result = minimize(far, budget=400, **ARC | {"bounds": [(0, 1)] * 70})
    assert result.F[:, 0].min() < 0.8 * far(np.full(70, 0.5))["a"]


def test_extras_and_a_chosen_surrogate_take_part_in_a_front():
    result = minimize(arc, preset("auto", extra=["slsqp", "nsga2"]), budget=50, **ARC)
    assert {p.name for p in result.phases if p.n_eval} == {"front-search", "slsqp", "nsga2"}
    result = minimize(arc, preset("auto", surrogate="radial-basis"), budget=20, **ARC)
    assert {p.name for p in result.phases if p.n_eval} == {"along-front", "model-search"}
