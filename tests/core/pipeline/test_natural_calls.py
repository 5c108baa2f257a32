"""A natural call is accepted, or its error names the way that works."""

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.repair import Repair
from pymoo.operators.sampling.lhs import LHS

from hybridplug import Hybrid, InputError, Refine, get_part, minimize, names, preset
from hybridplug_plugins.refiners import ANMS
from tests.helpers import BOX, Spy, assert_same_run, bowl


def run(algorithm=None, **options):
    return minimize(bowl, algorithm, **{"bounds": BOX, "budget": 12, "seed": 1} | options)


@pytest.mark.parametrize("kind", [str, lambda path: path])
def test_a_pipeline_file_is_an_algorithm(kind, tmp_path):
    preset("gapso").to_toml(tmp_path / "mine.TOML")
    assert_same_run(run(kind(tmp_path / "mine.TOML")), run("gapso"))


@pytest.mark.parametrize(
    ("algorithm", "phase"),
    [
        ("de", "de"),
        ("Rebel_PSO", "rebel-pso"),
        ("L-BFGS-B", "l-bfgs-b"),
        ("sobol", "sobol"),
        (ANMS, "anms"),
        (ANMS(step=0.2), "anms"),
        (Refine("anms"), "anms"),
        (GA, "GA"),
        (Hybrid(global_phase=GA), "GA"),
        (Hybrid(stages="anms"), "anms"),
        (Hybrid(stages=[preset("pso-classic"), "anms"]), "classic-pso"),
    ],
)
def test_a_part_alone_is_an_algorithm(algorithm, phase):
    assert run(algorithm).phases[0].name == phase


def test_kinds_may_be_spelled_as_on_the_command_line():
    assert get_part("global-phase", "de") == get_part("global_phase", "de")
    assert names("global-phases") == names("global_phase")


def test_sampling_gives_a_hybrid_its_first_points():
    spy, X = Spy(), np.array([[0.1, 0.2], [0.3, 0.4]])
    minimize(spy, preset("ga", sampling=X), bounds=BOX, budget=5)
    assert spy.X[:2].tolist() == X.tolist()


@pytest.mark.parametrize(
    ("call", "way"),
    [
        (lambda: run(maxfev=10), "budget="),
        (lambda: run(method="Powell"), "algorithm="),
        (lambda: run(n_jobs=2), "workers="),
        (lambda: run(pop_size=10), r"Hybrid\(..., pop_size="),
        (lambda: run("Nelder-Mead"), "'anms'"),
        (lambda: run("mine.py:hybrid"), "import"),
        (lambda: run("rastrigin"), "get_problem"),
        (lambda: run(["de", "anms"]), "stages="),
        (lambda: run(sampling=LHS()), r"GA\(sampling="),
        (lambda: run(sampling=np.zeros((1, 2)), x0=[1, 1]), "one of the two"),
        (lambda: run(repair=round), "Repair"),
        (lambda: preset("ga", repair=Repair()).to_toml("never.toml"), "repair="),
        (lambda: preset("de"), r"Hybrid\(global_phase='de'\)"),
        (lambda: preset("auto", budget=10), "Pass it to minimize"),
        (lambda: Hybrid(refiner="anms", x0=[0, 0]), "Pass it to minimize"),
        (lambda: Hybrid("de"), r"Hybrid\(global_phase='de'\)"),
        (lambda: Hybrid(GA()), "global_phase="),
        (lambda: Hybrid(ANMS()), "refiner="),
        (lambda: Hybrid(LHS(), "de"), r"GA\(sampling="),
        (lambda: Hybrid(stages=["tsa-gapso"]), r"preset\('tsa-gapso'\)"),
        (lambda: Hybrid(global_phase=preset("ga")), "as a stage"),
        (lambda: get_part("preset", "auto"), r"hybridplug.preset\('auto'\)"),
    ],
)
def test_an_error_names_the_way_that_works(call, way):
    with pytest.raises(InputError, match=way):
        call()
