import dataclasses
import enum
import json
import re
import tomllib
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.algorithms.soo.nonconvex.de import DE

import hybridplug
from hybridplug import Explore, Hybrid, InputError, Refine, Repeat, Sampler
from hybridplug._cli.arguments import load_algorithm
from hybridplug_plugins.global_phases import BinaryGA, RebelPSO
from hybridplug_plugins.refiners import ANMS
from hybridplug_plugins.switches import BudgetShare, FitnessSpread
from tests.helpers import BOX, ROOT, STORED_FILES, assert_same_run, cli, ripples

STORED = STORED_FILES / "pipeline_v1.toml"
SHORT = """format_version = 1
# größer, 更大
global_phase = "rebel-pso"
switch = "share & spread"
refiner = { use = "anms", step = 0.05 }
pop_size = 12
"""


class Shape(enum.Enum):
    ROUND = "round"
    FLAT = "flat"


class Optioned(Sampler):
    text: str = ""
    repair: Literal["none", "clip"] = "none"
    note: str | None = None
    shape: Shape = Shape.ROUND
    folder: Path = Path("a/b")
    axes: frozenset[int] = frozenset({3, 1})
    table: dict[str, float] = dataclasses.field(default_factory=dict)
    rows: tuple[tuple[float, ...], ...] = ()

    def sample(self, count, dim, rng):
        return rng.random((count, dim))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "hybrid.toml"


def round_trip(hybrid, path):
    hybrid.to_toml(path)
    return Hybrid.from_toml(path)


def load(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Hybrid.from_toml(path)


def test_a_stored_preset_makes_the_same_run(preset, path):
    hybrid = hybridplug.preset(preset)
    stored = round_trip(hybrid, path)
    assert (stored.stages, stored.name, repr(stored)) == (hybrid.stages, preset, repr(hybrid))
    assert_same_run(
        *(hybridplug.minimize(ripples, h, bounds=BOX, budget=90, seed=3) for h in (hybrid, stored))
    )


def test_version_1_file_still_reads():
    swarm = RebelPSO(max_velocity=0.2, w=(0.8, 0.3))
    switch = FitnessSpread(ratio=0.1) | BudgetShare(share=0.5)
    explore = Explore(swarm, sampler="lhs", switch=switch, pop_size=10)
    hybrid = Hybrid.from_toml(str(STORED))
    assert (hybrid.name, hybrid.penalty) == ("stored", 1000)
    assert hybrid.stages == (
        Repeat([explore], times=2, share=0.75),
        Refine(ANMS(x_tol=1e-6, iterations=50)),
    )


def test_later_defaults_do_not_change_a_stored_pipeline(path, register):
    class Old(Sampler):
        width: float = 0.5
        limit: int | None = None
        sample = Optioned.sample

    class New(Old):
        width: float = 0.9
        limit: int | None = 7

    hybridplug.register(Old, "changing")
    try:
        Hybrid(Old()).to_toml(path)
    finally:
        hybridplug.unregister(Old)
    register(New, "changing")
    assert Hybrid.from_toml(path).stages[0].sampler == New(width=0.5, limit=None)


def test_any_plain_option_survives(path, register):
    register(Optioned, "optioned")
    numbers = st.floats(allow_nan=False, allow_infinity=False)
    texts = st.text(st.characters(codec="utf-8", exclude_characters="\ufffd"))

    @given(texts, st.dictionaries(texts, numbers), st.lists(st.lists(numbers)))
    def survives(text, table, rows):
        part = Optioned(text=text, table=table, rows=rows, shape=Shape.FLAT)
        stored = round_trip(Hybrid(part, name=text), path)
        assert (stored.stages[0].sampler, stored.name) == (part, text)
        assert tomllib.loads(path.read_text("utf-8"))["stages"][0]["sampler"]["table"] == table

    survives()


def test_slots_stand_for_the_keywords_of_hybrid(path):
    expected = Hybrid(
        None, RebelPSO(), BudgetShare() & FitnessSpread(), ANMS(step=0.05), pop_size=12
    )
    assert load(path, SHORT).stages == expected.stages


@pytest.mark.parametrize(
    "saved",
    [
        *(SHORT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gb18030")),
        SHORT.replace("\n", "\r\n"),
        SHORT.replace("\n", "\r"),
        SHORT.upper(),
        SHORT.replace("pop_size", "Pop-Size").replace("rebel-pso", " rebel_pso "),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(path, saved):
    assert load(path, saved).stages == load(path, SHORT).stages


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('refiner = "amns"', "refiner: Unknown refiner 'amns'. Did you mean 'anms'?"),
        ('refiner = { use = "anms", stpe = 1 }', "'stpe'. Did you mean 'step'?"),
        ('refiner = { use = "anms", step = 7 }', "refiner.step: ANMS: step=7 is not valid"),
        ('refiner = { use = "anms", x_tol = "none" }', "x_tol='none' is not valid"),
        ('refiner = { use = "anms", x_tol = nan }', "x_tol=nan is not valid"),
        ('refiner = { use = "anms", step = 0.1, Step = 0.2 }', "step is given twice"),
        ("refiner = { step = 0.1 }", 'use = "NAME"'),
        ('refiner = { use = "anms", step = 0,1 }', "line 2"),
        ('refinre = "anms"', "Did you mean 'refiner'?"),
        ('refiner = "anms"\nseed = 1', "Unknown key 'seed'"),
        ('refiner = "anms"\nname = 3', "name must be text"),
        ('refiner = "anms"\npenalty = true', "penalty must be a positive number"),
        ('sampler = "lhs"\npop_size = true', "pop_size: "),
        ('[stages]\nuse = "sample"', "[[stages]]"),
        ("stages = []", "at least 1 item"),
        ('refiner = "anms"\nstages = ["sample"]', "stages or slots, not both"),
        ('stages = ["sample", { use = "refine" }]', "stages[2]: Refine needs the option"),
        ("", "needs a global_phase"),
        ("name = " + "[" * 5000, "nested too deeply"),
        ("#" * 1_000_001, "at most 1,000,000 bytes"),
    ],
    ids=lambda value: value[:40],
)
def test_mistake_is_named(path, text, message):
    with pytest.raises(InputError) as caught:
        load(path, f"format_version = 1\n{text}\n")
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "begins with format_version = 1"),
        ("format_version = true", "begins with format_version = 1"),
        ("format_version = 2\nfuture = 1", "version 2.*Upgrade"),
        ('format_version = 1\nname = "Wölfe"'.encode("cp1252"), "Save the file as UTF-8"),
        (b"PK\x03\x04\xff\x00", "not valid TOML"),
    ],
)
def test_what_is_no_pipeline_file_is_refused(path, text, message):
    with pytest.raises(InputError, match=message):
        load(path, text)


def test_paths_that_cannot_be_used_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        Hybrid.from_toml(tmp_path / "absent.toml")
    with pytest.raises(InputError, match=r"Cannot write .*No such file"):
        Hybrid(refiner="anms").to_toml(tmp_path / "absent" / "a.toml")


@pytest.mark.parametrize(
    "line",
    [
        'global_phase = "planted.Part"',
        'global_phase = "planted.py:Part"',
        'global_phase = { use = "pymoo", algorithm = "planted.Part" }',
        'global_phase = { use = "binary-ga", mutation = "planted.mutate" }',
    ],
)
def test_a_file_imports_nothing(path, monkeypatch, line):
    monkeypatch.chdir(path.parent)
    monkeypatch.syspath_prepend(path.parent)
    Path("planted.py").write_text("open('imported', 'w').close()")
    with pytest.raises(InputError):
        load(path, f"format_version = 1\n{line}")
    assert not Path("imported").exists()


class Unregistered(ANMS):
    pass


class WithArray(Optioned):
    weights: np.ndarray


@pytest.mark.parametrize(
    ("slots", "message"),
    [
        ({"global_phase": DE()}, r"stages\[1\].global_phase.algorithm is a Python object \(DE\)"),
        ({"global_phase": BinaryGA(mutation=lambda one: (one,))}, "mutation is a Python object"),
        ({"refiner": Unregistered()}, "Unregistered, which is not registered"),
        ({"sampler": WithArray(weights=np.ones(2))}, "weights is a Python object"),
        ({"sampler": Optioned(note="none")}, "would be read back as"),
    ],
)
def test_what_cannot_be_written_leaves_the_file_alone(path, register, slots, message):
    register(Optioned, "optioned")
    register(WithArray, "with-array")
    path.write_text("earlier")
    with pytest.raises(InputError, match=message):
        Hybrid(**slots).to_toml(path)
    assert path.read_text() == "earlier"


def test_run_takes_a_file():
    ran = cli("run", "rastrigin", "-a", STORED, "--budget", 150, "--seed", 2, "--json")
    expected = hybridplug.minimize("rastrigin", Hybrid.from_toml(STORED), budget=150, seed=2)
    assert json.loads(ran.stdout)["x"] == expected.X.tolist()


def test_the_command_line_can_replace_the_population_size_alone(path):
    resized = load_algorithm(str(STORED), {"pop_size": 7})
    edited = load(path, STORED.read_text().replace("pop_size = 10", "pop_size = 7"))
    assert repr(resized) == repr(edited)
    with pytest.raises(InputError, match="Set them in the file"):
        load_algorithm(str(STORED), {"step": 0.1})
    Hybrid(refiner="anms").to_toml(path)
    with pytest.raises(InputError, match="no global phase"):
        load_algorithm(str(path), {"pop_size": 7})


def test_a_global_phase_or_refiner_stands_for_its_stage(path):
    text = 'format_version = 1\nstages = ["Rebel-PSO", { use = "anms", step = "none" }]'
    assert load(path, text).stages == (Explore(RebelPSO()), Refine(ANMS()))


def test_the_manuals_files_are_true(path):
    page = (ROOT / "docs" / "pipeline-files.md").read_text("utf-8")
    written, *by_hand = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    hybrid = load(path, written)
    hybrid.to_toml(path)
    assert path.read_text() == written
    assert f"```text\n{hybrid}\n```" in page
    assert [len(load(path, text).stages) for text in by_hand] == [2, 2]
