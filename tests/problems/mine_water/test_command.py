import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import typer
from openpyxl.comments import Comment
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
    unlisted, diverted = report["notes"]
    assert "sends 10% of its water along routes that are not listed" in unlisted
    assert "'clean to drinking'" in unlisted
    assert diverted == "In 'Apr' the pools' limits make the baseline draw from farther pools."
    assert report["pool_use"]["clear"] == pytest.approx([0.7, 1])
    assert report["binding_limits"][0]["saving"] == pytest.approx(40)


def test_the_run_and_the_workbook_begin_with_the_site_as_it_was_understood(folder, tmp_path):
    (folder / "rain.csv").touch()
    above_the_figures = run(folder, "-o", tmp_path / "plan.xlsx").split("\n\n")[0]
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    for text in (above_the_figures, str(list(book.worksheets[0].values))):
        assert "inflow 6,000 t, demand 2,100 t" in text
        assert "pH at all but 'dust'" in text
        assert "rain.csv is not read" in text
    assert "one more tonne of it is worth nothing" in str(list(book.worksheets[0].values))
    assert list(book["pools by points"].values)[1:4] == [
        ("all periods", "clear", 1100, 500, None, 1600),
        ("all periods", "clean", None, 300, 200, 500),
        ("all periods", "total", 1100, 800, 200, 2100),
    ]
    flows = list(book["flow costs"].values)[1:]
    assert flows[1] == ("Jan", "clear", "washing", 300, 0.6, 180)
    assert sum(flow[5] for flow in flows) == pytest.approx(1350)
    assert list(book["pool use"].values)[1:] == [("Jan", 70, 20), ("Apr", 100, 80)]
    assert list(book["binding limits"].values)[1:] == [
        ("Apr", "clear", "max rate", 9, "1 t/h more", 40, 10, 0, 3)
    ]


def test_the_costs_of_the_flows_add_up_with_an_extra_cost(small, tmp_path):
    write_plan(plan_site(small, extra_cost=lambda tonnes, period: 7), tmp_path / "plan.xlsx")
    flows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["flow costs"].values)[1:]
    assert sum(flow[5] for flow in flows) == pytest.approx(1364)


def test_a_shortfall_is_shown_and_never_called_met(edited, tmp_path):
    text = run(edited("periods", "4000", "650"), "--shortfall", "-o", tmp_path / "plan.xlsx")
    assert "is short by 650 t in 'Apr'" in text
    assert "meets all" not in text
    assert "worth nothing" not in text
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert "is short by 650 t" in str(list(book.worksheets[0].values))
    assert list(book["shortfall"].values)[1] == ("Apr", "dust", 700, 350, 350, 50)


@pytest.mark.parametrize("release", ["0.1.0", "this"])
@pytest.mark.parametrize(
    "add",
    [
        lambda book: book["allocation"].cell(1, 5, "checked by"),
        lambda book: book["by period"].cell(3, 20, 5),
        lambda book: book["allocation"].append(["ask the foreman"]),
        lambda book: book["comparison"].cell(2, 2, "=B3"),
        lambda book: setattr(book["allocation"]["D2"], "comment", Comment("too much", "")),
        lambda book: book.create_sheet("mine"),
    ],
)
def test_a_planners_additions_to_a_workbook_are_not_erased(folder, small, tmp_path, release, add):
    path = Path(shutil.copy(Path(__file__).parent / "plan_v1.xlsx", tmp_path))
    if release == "this":
        run(folder, "-o", path)
    book = openpyxl.load_workbook(path)
    book.save(tmp_path / "only saved again.xlsx")
    write_plan(plan_site(small), tmp_path / "only saved again.xlsx")
    add(book)
    book.save(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="would erase"):
        run(folder, "-o", path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new"), [("tonnes", "tonnes,ok?"), ("400", "400,ask"), ("400", "?")]
)
def test_a_planners_additions_to_a_csv_file_are_not_erased(small, tmp_path, old, new):
    write_plan(plan_site(small), path := tmp_path / "plan.csv")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match="would erase"):
        write_plan(plan_site(small), path)


def test_heuristics_stand_beside_the_exact_plan_and_the_first_is_written(folder, tmp_path):
    arguments = folder, "-a", "GA", "-a", "tsa-gapso", "--budget", 500, "--seed", 3
    text = run(*arguments, "-o", tmp_path / "plan.csv")
    assert ["nearest", "exact", "ga", "tsa-gapso"] in map(str.split, text.splitlines())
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
    dry = plot_supply(plan_site(replace(small, inflow=[2000, 650]), shortfall=True))
    assert [bar.get_height() for bar in dry.patches[-2:]] == pytest.approx([0, 650])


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
