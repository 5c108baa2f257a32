"""What `hybridplug mine-water` does."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

import hybridplug
from hybridplug import InputError
from hybridplug.terminal import print_json
from hybridplug_problems.mine_water._comparison import FORMAT_VERSION, compare, table
from hybridplug_problems.mine_water._files.output import require_writable
from hybridplug_problems.mine_water._files.reading import example_site, read_site
from hybridplug_problems.mine_water._files.sheets import sheet_named
from hybridplug_problems.mine_water._files.writing import (
    require_plan_destination,
    write_compared_plan,
    write_template,
)
from hybridplug_problems.mine_water._planning import EXACT, NEAREST, Plan, plan_site, require_valid
from hybridplug_problems.mine_water._site import Site


def start_template(path: Path, *, as_json: bool) -> None:
    write_template(path)
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "written": [str(path)]})
    else:
        _say(f"Wrote {path}. Its figures are made up: replace them with your own, then run")
        _say(f"  hybridplug mine-water {_quoted(path)} --output plan.xlsx")


def run(
    source: Path | None,
    algorithms: Sequence[str],
    *,
    output: Path | None,
    plot: Path | None,
    seed: int | None,
    budget: int | None,
    encoding: str | None,
    as_json: bool,
) -> None:
    names = _algorithm_names(algorithms)
    _check_destinations(source, output, plot)
    site = read_site(source, encoding=encoding) if source else example_site()

    plans: dict[str, Plan] = {}
    for name in dict.fromkeys([NEAREST, EXACT, *names]):
        plans[name] = _plan(site, name, seed, budget)
        seed = plans[name].seed if seed is None else seed  # one seed then repeats them all
    chosen = plans[names[0]]
    comparison = compare(plans.pop(NEAREST), list(plans.values()))

    if output:
        write_compared_plan(chosen, output, comparison)
    if plot:
        from hybridplug_problems.mine_water._picture import fonts_for, write_picture

        require_valid(site, chosen.tonnes, chosen.algorithm)
        write_picture(chosen, plot)
        if fonts_for(chosen)[1]:
            comparison["notes"].append(
                "No installed font draws some of the names, so the picture numbers them. "
                "For Chinese, install Noto Sans CJK."
            )
    written = [str(path) for path in (output, plot) if path]
    if as_json:
        print_json(comparison | {"chosen": chosen.algorithm, "written": written})
    else:
        _print(comparison, chosen, written)


def _algorithm_names(given: Sequence[str]) -> list[str]:
    names = [name.strip().lower() for text in given or [EXACT] for name in text.split(",")]
    for name in names:
        if name not in (EXACT, NEAREST):
            try:
                hybridplug.preset(name)
            except InputError as error:
                raise InputError(f"{error} This command also takes exact and nearest.") from None
    return names


def _check_destinations(source: Path | None, output: Path | None, plot: Path | None) -> None:
    if output:
        if source and source.resolve() == output.resolve():
            raise InputError(f"{output} is the site itself. Write the plan to another file.")
        if source and source.resolve() == output.resolve().parent and sheet_named(output.stem):
            raise InputError(f"{output} would be read as part of the site. Choose another name.")
        require_plan_destination(output)
    if plot:
        require_writable(plot, (".png", ".svg", ".pdf"))


def _plan(site: Site, name: str, seed: int | None, budget: int | None) -> Plan:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(name, total=None if name in (EXACT, NEAREST) else len(site.periods))
        return plan_site(
            site, name, seed=seed, budget=budget, on_period=lambda _: bar.advance(task)
        )


def _print(comparison: dict[str, Any], chosen: Plan, written: Sequence[str]) -> None:
    sizes = ", ".join(
        f"{len(comparison[axis])} {axis if len(comparison[axis]) > 1 else axis[:-1]}"
        for axis in ("pools", "points", "periods")
    )
    _say(f"{comparison['site']}: {sizes}\n")
    grid = Table(box=None, pad_edge=False)
    grid.add_column()
    for plan in comparison["plans"]:
        grid.add_column(Text(plan["algorithm"]), justify="right")
    for label, spec, values in table(comparison):
        grid.add_row(Text(label), *(format(value, "z" + spec) for value in values))
    # Wide enough that no figure is ever cut short to fit.
    Console(width=1000).print(grid)
    _say("\nEvery plan meets all demands and limits. The gap is in weighted cost and time.")
    if searches := [plan for plan in comparison["plans"] if plan["seed"] is not None]:
        calls = ", ".join(f"{plan['algorithm']} {plan['n_eval']:,}" for plan in searches)
        _say(f"Evaluations: {calls}. Repeat with --seed {searches[0]['seed']}.")
    for note in comparison["notes"]:
        _say(f"Note: {note}")
    if written:
        _say(f"Wrote the {chosen.algorithm} plan to {' and '.join(written)}.")
    else:
        _say("To keep the plan, add --output plan.xlsx --plot supply.png.")


def _say(text: str) -> None:
    Console().print(Text(text), soft_wrap=True)


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
