import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, curve_fit

from hybridplug import Hybrid, least_squares

NEWTON = Hybrid(refiner="gauss-newton")
TIMES = np.linspace(0, 4, 40)
NOISE = 0.05 * np.random.default_rng(0).normal(size=len(TIMES))
DATA = 2.5 * np.exp(-1.3 * TIMES) + 0.5 + NOISE
BOX = [(0, 10), (0, 5), (-2, 2)]


def decay(t, size, rate, level):
    return size * np.exp(-rate * t) + level


def fit(residuals, bounds=BOX, algorithm=NEWTON, **options):
    return least_squares(residuals, algorithm, bounds=bounds, seed=1, **options)


def scipys(**options):
    return np.sqrt(np.diag(curve_fit(decay, TIMES, DATA, [2, 1, 0], **options)[1]))


@pytest.mark.parametrize("digits", [17, 5])
def test_they_agree_with_curve_fit(digits):
    result = fit(lambda p: [float(f"{y:.{digits}g}") for y in decay(TIMES, *p)] - DATA)
    np.testing.assert_allclose(result.standard_errors, scipys(), rtol=0.01)
    assert result.undetermined == []


# From NIST's Statistical Reference Datasets: the model, x, y, bounds and the certified deviations.
NIST = {
    "BoxBOD": (
        lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
        [1, 2, 3, 5, 7, 10],
        [109, 149, 149, 191, 213, 224],
        [(0, 1000), (0, 2)],
        [12.354515176, 0.10455993237],
    ),
    "Rat42": (
        lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
        [9, 14, 21, 28, 42, 57, 63, 70, 79],
        [8.93, 10.8, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08],
        [(0, 200), (0, 10), (0, 0.3)],
        [1.7340283401, 8.8295217536e-2, 3.4465663377e-3],
    ),
    "MGH10": (
        lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
        np.arange(50, 126, 5),
        [
            *[34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744],
            *[8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872],
        ],
        [(0, 0.02), (4000, 8000), (250, 450)],
        [1.5687892471e-4, 23.309021107, 0.78486103508],
    ),
}


@pytest.mark.parametrize("name", NIST)
def test_they_agree_with_nists_certified_values(name):
    model, x, y, bounds, certified = NIST[name]
    result = fit(lambda b: model(b, np.array(x)) - y, bounds, x0=np.mean(bounds, axis=1))
    np.testing.assert_allclose(result.standard_errors, certified, rtol=0.01)


def test_only_the_product_of_two_factors_is_determined():
    bounds = [(0.5, 4), (0.5, 4), *BOX[1:]]
    result = fit(lambda p: decay(TIMES, p[0] * p[1], p[2], p[3]) - DATA, bounds)
    assert len(result.undetermined) == 2
    assert np.isinf(result.standard_errors[:2]).all()
    np.testing.assert_allclose(result.standard_errors[2:], scipys()[1:], rtol=0.01)


def test_a_variable_without_effect_is_named():
    bounds = dict(zip(["size", "rate", "level", "colour"], [*BOX, (0, 1)], strict=True))
    result = fit(lambda p: decay(TIMES, p["size"], p["rate"], p["level"]) - DATA, bounds)
    assert result.undetermined == ["colour"]
    assert result.standard_errors["rate"] == pytest.approx(scipys()[1], rel=0.01)


@pytest.mark.parametrize("algorithm", ["anms", "pso-classic", NEWTON])
@pytest.mark.parametrize("budget", [8, 16, 40, 300])
def test_a_run_that_is_cut_short_gives_the_right_errors_or_none(algorithm, budget):
    result = fit(lambda p: decay(TIMES, *p) - DATA, algorithm=algorithm, budget=budget)
    assert result.undetermined == []
    if result.standard_errors is not None:
        np.testing.assert_allclose(result.standard_errors, scipys(), rtol=0.15)


def test_there_are_none_where_a_constraint_holds_the_fit():
    limit = NonlinearConstraint(lambda p: p[0] * p[1], -np.inf, 2)
    assert fit(lambda p: decay(TIMES, *p) - DATA, constraints=limit).standard_errors is None
