"""A plugin loads whatever its name, whoever imports it first, and whatever it builds meanwhile."""

import os
import subprocess
import sys

import pytest

PRESET = """
import hybridplug
{first}
MINE = hybridplug.Hybrid(refiner={refiner!r})

@hybridplug.hookimpl
def hybridplug_presets():
    return {{{name!r}: lambda: MINE}}
"""
PART = """
import hybridplug

class Mine(hybridplug.Refiner):
    def refine(self, search, start, scale):
        return None

@hybridplug.hookimpl
def hybridplug_refiners():
    return {{{name!r}: Mine}}
"""


def installed(folder, modules, entry_points, script):
    for path, text in modules.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text(text)
    (info := folder / "plugins-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("\n".join(["[hybridplug]", *entry_points]))
    env = os.environ | {"PYTHONPATH": str(folder)}
    run = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run


def preset(name, refiner="anms", first=""):
    return PRESET.format(name=name, refiner=refiner, first=first)


@pytest.mark.parametrize("first", ["hybridplug", "acme", "kappa", "zeta", "acme_package.hooks"])
def test_plugins_that_build_on_each_other_all_load(first, tmp_path):
    own_part = PART.format(name="kappa-part") + preset("kappa", "kappa-part")
    modules = {
        "acme.py": preset("acme", "zeta-part"),
        "kappa.py": own_part,
        "zeta.py": PART.format(name="zeta-part") + preset("zeta", "kappa-part"),
        "acme_package/__init__.py": PART.format(name="x") + preset("y") + "class Late(Mine): ...",
        "acme_package/hooks.py": preset("packaged", first="from acme_package import Late"),
    }
    points = [f"{name} = {name}" for name in ("acme", "kappa", "zeta", "acme_package.hooks")]
    script = f"""import {first}, hybridplug
for name in ("acme", "kappa", "zeta", "packaged"):
    hybridplug.preset(name)
hybridplug.get_part("refiner", "late")"""
    run = installed(tmp_path, modules, [*points, "late = acme_package:Late"], script)
    assert run.stderr == ""


def test_a_broken_plugin_is_still_reported_once(tmp_path):
    modules = {"acme.py": preset("acme"), "beta.py": preset("beta", "no-such-part")}
    script = "import acme, hybridplug; hybridplug.preset('acme'); hybridplug.preset('auto')"
    run = installed(tmp_path, modules, ["acme = acme", "beta = beta"], script)
    assert run.stderr.count("is left out") == 1
    assert "beta" in run.stderr
