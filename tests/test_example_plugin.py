"""Installs the example package into a folder, and uses it as a stranger's package is used."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hybridplug
from tests.helpers import cli

PACKAGE = Path(__file__).parents[1] / "docs" / "examples" / "hybridplug-igwo"


def python(*words, **env):
    command = [sys.executable, "-B", *map(str, words)]
    ran = subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=300)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment variables under which the package is installed."""
    target = tmp_path_factory.mktemp("site")
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir")
    python("-m", "pip", "install", *offline, "--target", target, PACKAGE)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(target), os.getenv("PYTHONPATH")]))}


@pytest.fixture
def igwo(monkeypatch):
    monkeypatch.syspath_prepend(PACKAGE / "src")
    return importlib.import_module("hybridplug_igwo.igwo")


def test_its_own_conformance_tests_pass(installed):
    own = ("-c", PACKAGE / "pyproject.toml", "-p", "no:cacheprovider", PACKAGE / "tests")
    assert "3 passed" in python("-m", "pytest", *own, **installed)


def test_names_work_in_python_in_a_file_and_as_a_preset(installed, tmp_path):
    script = """
import json, sys, hybridplug
hybrid = hybridplug.Hybrid("hilbert", "igwo", "huddle", "anms")
hybrid.to_toml(sys.argv[1])
print(json.dumps(hybridplug.minimize("rosenbrock", hybrid, budget=2000, seed=1).to_dict()))
"""
    file = tmp_path / "wolves.toml"
    result = json.loads(python("-c", script, file, **installed))
    assert [phase["name"] for phase in result["phases"]] == ["igwo", "anms"]
    assert "of its leader" in result["phases"][0]["reason"]
    assert result["f"] < 1e-8
    for algorithm in (file, "igwo-anms"):
        words = ("run", "rosenbrock", "-a", algorithm, "--budget", 2000, "--seed", 1, "--json")
        assert json.loads(cli(*words, **installed).stdout)["phases"] == result["phases"]


def test_it_is_listed_with_its_source(installed):
    listed = json.loads(cli("plugins", "--json", **installed).stdout)["plugins"]
    own = {(p["kind"], p["name"]) for p in listed if p["source"].startswith("hybridplug-igwo")}
    assert own == {("global_phase", "igwo"), ("switch", "huddle"), ("preset", "igwo-anms")}


def test_the_hunt_centres_on_the_leaders(igwo):
    rng = np.random.default_rng(0)
    X, leaders = rng.random((20_000, 3)), rng.random((3, 3))
    np.testing.assert_allclose(igwo.hunt(X, leaders, 0.0, rng) - leaders.mean(0), 0, atol=1e-15)
    np.testing.assert_allclose(igwo.hunt(X, leaders, 2.0, rng).mean(0), leaders.mean(0), atol=0.01)


def test_wolves_learn_from_neighbours_only(igwo):
    rng, X = np.random.default_rng(0), np.array([[0.4], [0.6]])
    # Alone in its radius, a wolf can only be pushed away from the other one.
    for radius, approaches in ((0.1, False), (0.3, True)):
        moved = [igwo.learn(X, np.full(2, radius), rng)[0, 0] for _ in range(100)]
        assert (min(moved) < 0.4, max(moved) > 0.4) == (True, approaches)


@pytest.mark.parametrize("seed", range(3))
def test_igwo_alone_finds_a_minimum_away_from_the_centre(igwo, seed):
    minimum = np.array([-3.0, 1.0, 4.0, 2.0, -1.5])
    hybrid = hybridplug.Hybrid(global_phase=igwo.IGWO(), pop_size=20, iterations=150)
    result = hybridplug.minimize(
        lambda x: np.sum((x - minimum) ** 2), hybrid, bounds=[(-5, 5)] * 5, seed=seed
    )
    np.testing.assert_allclose(result.X, minimum, atol=0.01)
