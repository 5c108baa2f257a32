import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
import typer
from typer.testing import CliRunner

from hybridplug import HybridplugError, InputError
from hybridplug_problems.mine_water import plan_site, plot_supply, violations, write_plan
from hybridplug_problems.mine_water.hooks import mine_water_command


def run(*arguments):
    app = typer.Typer()
    app.command()(mine_water_command)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(path):
    if path.suffix == ".csv":
        return list(csv.reader(path.read_text("utf-8-sig").splitlines()))
    return list(openpyxl.load_workbook(path)["allocation"].values)


def test_the_comparison_is_the_one_worked_out_by_hand(folder):
    report = json.loads(run(folder, "--json"))
    nearest, exact = report["plans"]
    assert (report["format_version"], report["chosen"]) == (1, "exact")
    assert nearest["cost_by_quarter"] == pytest.approx({"Q1": 600, "Q2": 910})
    assert exact["cost_by_quarter"] == pytest.approx({"Q1": 480, "Q2": 870})
    expected = {
        "cost": 1350,
        "saving": 160 / 1510,
        "running_time": 260,
        "time_saving": 40 / 300,
        "reuse_rate": 2100 / 6000,
        "discharge": 3900,
        "gap": 0,
        "worst_gap": 0,
    }
    assert {name: exact[name] for name in expected} == pytest.approx(expected)
    assert nearest["gap"] == pytest.approx((0.6 * 1510 + 2 * 300) / (0.6 * 1350 + 2 * 260) - 1)
    assert report["notes"] == [
        "In 'Apr' the pools' limits make the baseline draw from farther pools."
    ]


def test_heuristics_stand_beside_the_exact_plan_and_the_first_is_written(folder, tmp_path):
    arguments = folder, "-a", "GA", "-a", "tsa-gapso", "--budget", 500, "--seed", 3
    text = run(*arguments, "-o", tmp_path / "plan.csv")
    assert text.splitlines()[2].split() == ["nearest", "exact", "ga", "tsa-gapso"]
    assert "Gap to exact" in text
    assert "Wrote the ga plan" in text
    ga = json.loads(run(*arguments, "--json"))["plans"][2]
    price = lambda pool, point: 1.0 if pool == "clean" else 0.5 + 0.1 * (point == "washing")  # noqa: E731
    written = rows_of(tmp_path / "plan.csv")[1:]
    assert sum(price(*row[1:3]) * float(row[3]) for row in written) == pytest.approx(ga["cost"])


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.csv"])
def test_from_template_to_a_plan_that_passes_the_check(tmp_path, example, name):
    run("--template", tmp_path / "site.xlsx")
    (tmp_path / name).touch()
    for _ in range(2):  # an earlier plan may be replaced
        run(tmp_path / "site.xlsx", "-o", tmp_path / name)
    tonnes = np.zeros((12, 4, 14))
    for period, pool, point, amount in rows_of(tmp_path / name)[1:]:
        at = example.periods.index(period), example.pools.index(pool), example.points.index(point)
        tonnes[at] = float(amount)
    assert violations(example, tonnes) == []
    assert sorted(path.name for path in tmp_path.iterdir()) == [name, "site.xlsx"]


def test_names_stay_text(folder, tmp_path):
    for path in folder.iterdir():
        text = path.read_text().replace("clear", "=1+1").replace("clean", r"_$\bad{$ 清水")
        path.write_text(text.replace("Two pools", "[/bold] :smile:"), "utf-8")
    text = run(folder, "-o", tmp_path / "plan.xlsx", "--plot", tmp_path / "supply.png")
    assert text.startswith("[/bold] :smile:")
    assert (tmp_path / "supply.png").read_bytes().startswith(b"\x89PNG")
    cell = openpyxl.load_workbook(tmp_path / "plan.xlsx")["allocation"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    run(folder, "-o", tmp_path / "plan.csv")
    assert {row[1] for row in rows_of(tmp_path / "plan.csv")[1:]} == {"'=1+1", r"_$\bad{$ 清水"}


def test_the_picture_stacks_each_pools_supply(small):
    ax = plot_supply(plan_site(replace(small, pools=["_a", r"$\bad{$"])))
    ax.figure.draw_without_rendering()
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([700, 900, 100, 400])
    assert [bar.get_y() for bar in ax.patches] == pytest.approx([0, 0, 700, 900])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\bad{$", "_a"]


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("-o", "site/pools.csv", "part of the site"),
        ("-o", "other.xlsx", "not an earlier plan"),
        ("-o", "absent/plan.csv", "Cannot write"),
        ("-o", "plan.doc", r"\.xlsx or \.csv"),
        ("--plot", "site/pools.csv", r"\.png"),
        ("--template", "new.xlsx", "on its own"),
    ],
)
def test_a_bad_destination_loses_nothing(folder, tmp_path, option, name, message):
    openpyxl.Workbook().save(tmp_path / "other.xlsx")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match=message):
        run(folder, option, tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_an_unknown_algorithm():
    with pytest.raises(InputError, match=r"Did you mean 'tsa-gapso'.*exact"):
        run("-a", "tsagapso")


def test_a_plan_that_breaks_a_limit_is_not_written(small, tmp_path):
    plan = plan_site(small)
    plan.tonnes[0, 0, 0] -= 1
    with pytest.raises(HybridplugError, match="'dust' gets 399 t"):
        write_plan(plan, tmp_path / "plan.csv")
    assert not list(tmp_path.iterdir())


def test_the_hooks_load_nothing_heavy():
    code = (
        "import sys, hybridplug; before = set(sys.modules);"
        "import hybridplug_problems.mine_water.hooks;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "hybridplug_problems" in loaded
    assert not {"scipy", "openpyxl", "matplotlib"} & set(loaded)
