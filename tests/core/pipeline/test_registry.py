import dataclasses
import json
from typing import Annotated

import pytest
from annotated_types import Gt

import hybridplug
from hybridplug import Hybrid, InputError, PluginError, PluginWarning, Switch, hookimpl, minimize
from tests.helpers import Bowl, cli


class After(Switch):
    """Switch after a number of iterations."""

    iterations: Annotated[int, Gt(0)] = 3

    def check(self, population, progress):
        return "enough" if progress.iteration >= self.iterations else None


def test_a_part_registered_in_process_is_used_by_name(register):
    register(After, "after")
    hybrid = Hybrid(
        global_phase="classic-pso", switch={"use": "after", "iterations": 1}, pop_size=7
    )
    result = minimize(Bowl(), hybrid, seed=1)
    assert (result.n_eval, result.phases[0].reason) == (7, "enough")
    assert hybridplug.get_part("switch", "after") == After()


def test_a_name_registered_twice_names_both_sources():
    with pytest.raises(
        PluginError, match=r"'kmeans'.*hybridplug_plugins\.hooks.*test_registry\.After"
    ):
        hybridplug.register(After, "kmeans")
    assert hybridplug.get_part("switch", "kmeans").ratio == 4


def test_a_misspelt_hook_is_refused():
    class Plugin:
        @hookimpl
        def hybridplug_switchs(self):
            return {"after": After}

    with pytest.raises(PluginError, match="Did you mean 'hybridplug_switches'"):
        hybridplug.register(Plugin())


def test_a_part_in_the_wrong_hook_is_refused():
    class Plugin:
        @hookimpl
        def hybridplug_refiners(self):
            return {"after": After}

    with pytest.raises(PluginError, match="subclass of Refiner"):
        hybridplug.register(Plugin())
    assert "after" not in hybridplug.names("refiner")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: After(iteration=2), "Did you mean 'iterations'"),
        (lambda: After(iterations=0), "iterations=0.*greater than 0"),
        (lambda: After(iterations="many"), "valid integer"),
        (lambda: After(5), "by keyword"),
        (lambda: Hybrid(refiner="amns"), "Did you mean 'anms'"),
        (lambda: hybridplug.preset("ga", popsize=5), "Did you mean 'pop_size'"),
        (lambda: hybridplug.get_problem("sphere", nvar=5), "Did you mean 'n_var'"),
        (lambda: hybridplug.get_problem("spere"), "Did you mean 'sphere'"),
    ],
)
def test_options_and_names_are_checked(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_parts_are_frozen_with_or_without_the_decorator():
    @dataclasses.dataclass(frozen=True)
    class Decorated(After):
        extra: float = 1.0

    for part in (After(), Decorated(extra=2)):
        with pytest.raises(dataclasses.FrozenInstanceError):
            part.iterations = 1


def test_observers_hear_of_every_event_and_a_broken_one_stops_nothing(register):
    events = []

    class Listener:
        @hookimpl
        def hybridplug_run_started(self):
            events.append("start")

        @hookimpl
        def hybridplug_phase_started(self, name):
            events.append(name)

        @hookimpl
        def hybridplug_iteration_ended(self, run):
            events.append(run.n_gen)

        @hookimpl
        def hybridplug_phase_ended(self, phase):
            events.append(phase.reason)

        @hookimpl
        def hybridplug_run_ended(self, result):
            events.append(result.stop_reason.name)

    class Clumsy:
        @hookimpl
        def hybridplug_iteration_ended(self):
            raise RuntimeError("oops")

    register(Clumsy())
    with pytest.warns(PluginWarning, match="Clumsy.*oops") as warnings:
        minimize(Bowl(), Hybrid(global_phase="classic-pso", switch=After()), observers=[Listener()])
    assert len(warnings) == 1
    assert events == ["start", "classic-pso", 1, 2, 3, "enough", "COMPLETED"]


def install(folder, name, source, attribute=""):
    """Lay a package out as pip would."""
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[hybridplug]\n{name} = {name}{attribute}\n")


def test_broken_installed_plugins_are_named_and_stop_nothing_else(tmp_path):
    hook = "import hybridplug\n@hybridplug.hookimpl\ndef hybridplug_{}(): return {}"
    install(tmp_path, "noimport", "import a_module_that_is_missing")
    install(tmp_path, "badhook", hook.format("refiners", "1 / 0"))
    install(
        tmp_path,
        "badcommand",
        hook.format("commands", "{'odd': odd}\ndef odd(x: complex | bytes): ..."),
    )
    install(tmp_path, "twin", hook.format("problems", "{'beale': dict}"))
    good = "import hybridplug\nclass Never(hybridplug.Switch):\n def check(self, a, b): ..."
    install(tmp_path, "never", good, ":Never")

    run = cli("run", "sphere", "-a", "anms", "--budget", 20, PYTHONPATH=str(tmp_path))
    assert run.returncode == 0
    assert all(name in run.stderr for name in ("noimport", "badhook", "badcommand"))

    listing = json.loads(cli("plugins", "--json", PYTHONPATH=str(tmp_path)).stdout)
    assert "never" in [entry["name"] for entry in listing["plugins"] if entry["kind"] == "switch"]
    assert len(listing["faults"]) == 3
    assert all(source in listing["faults"][-1] for source in ("twin", "benchmarks"))
