import numpy as np
import pytest
from scipy.stats import kstest

from hybridplug_plugins.samplers import Hilbert, LatinHypercube, Sobol, Uniform
from hybridplug_plugins.samplers.hilbert import cells_on_curve

rng = np.random.default_rng


@pytest.mark.parametrize(("dim", "order"), [(1, 5), (2, 4), (3, 3), (5, 2)])
def test_the_curve_visits_every_cell_in_unit_steps(dim, order):
    n_bits = dim * order
    bits = np.arange(2**n_bits)[:, None] >> np.arange(n_bits)[::-1] & 1
    cells = cells_on_curve(bits, dim)
    assert len(np.unique(cells, axis=0)) == 2**n_bits
    assert (np.abs(np.diff(cells, axis=0)).sum(axis=1) == 1).all()


@pytest.mark.parametrize("sampler", [Hilbert(), Sobol()])
def test_sixteen_points_fill_a_four_by_four_grid(sampler):
    cells = (sampler.sample(16, 2, rng(0)) * 4).astype(int)
    assert len(np.unique(cells, axis=0)) == 16


def test_hilbert_is_uniform_in_many_dimensions_for_any_count():
    X = Hilbert().sample(1001, 70, rng(0))
    np.testing.assert_allclose(X.mean(axis=0), 0.5, atol=0.04)
    np.testing.assert_allclose(X.var(axis=0), 1 / 12, atol=0.01)


def test_a_latin_hypercube_fills_every_slice():
    slices = (LatinHypercube().sample(7, 3, rng(0)) * 7).astype(int)
    assert (np.sort(slices, axis=0) == np.arange(7)[:, None]).all()


@pytest.mark.parametrize("sampler", [Hilbert(), LatinHypercube(), Sobol(), Uniform()])
def test_every_point_of_a_sample_is_uniform_over_the_box(sampler):
    first = np.array([sampler.sample(2, 2, rng(seed))[0] for seed in range(150)])
    assert min(kstest(axis, "uniform").pvalue for axis in first.T) > 1e-3
