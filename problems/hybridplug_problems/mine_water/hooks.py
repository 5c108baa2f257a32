"""Registers the problem and the command. SciPy and the rest load only when one is used."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hybridplug

if TYPE_CHECKING:
    from hybridplug_problems.mine_water._solving.problem import MineWaterProblem

# September: an overhaul throttles one pool and two are full, so the limits shape the optimum.
_EXAMPLE_PERIOD = 8


def mine_water_problem(
    *,
    site: Any = None,
    period: str | int | None = None,
    extra_cost: Callable[..., float] | None = None,
    penalty: float | None = None,
) -> MineWaterProblem:
    """Mine-water allocation for one period: of a made-up site, or of your own."""
    from hybridplug_problems.mine_water._model.period import periods_of
    from hybridplug_problems.mine_water._model.site import Site, period_index
    from hybridplug_problems.mine_water._reading.site_files import example_site, read_site
    from hybridplug_problems.mine_water._solving.problem import MineWaterProblem

    if period is None:
        period = _EXAMPLE_PERIOD if site is None else 0
    if site is None:
        site = example_site()
    elif isinstance(site, str | Path):
        site = read_site(site)
    elif not isinstance(site, Site):
        raise hybridplug.InputError(f"site must be a Site or a path, not {site!r:.80}.")
    model = periods_of(site)[period_index(site, period)]
    return MineWaterProblem(model, extra_cost=extra_cost, penalty=penalty)


def mine_water_command(
    site: Annotated[
        Path | None,
        typer.Argument(help="An .xlsx workbook or a folder of CSV files. Default: a made-up site."),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        typer.Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="exact (the default), nearest, or a preset such as tsa-gapso. "
            "Repeat it to compare several; the first one's plan is written.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the plan as .xlsx or .csv.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw supply by pool and period as .png, .svg or .pdf.")
    ] = None,
    template: Annotated[
        Path | None,
        typer.Option(help="Write a filled-in site to start from, as .xlsx or a folder, and stop."),
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Fixes a preset's plan.")] = None,
    budget: Annotated[
        int | None, typer.Option(min=1, help="A preset's most evaluations for each period.")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(help="The code page of CSV files that are not Unicode, GBK or Windows-1252."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    shortfall: Annotated[
        bool,
        typer.Option(
            "--shortfall", help="Where water is short, plan what can be met, and show the rest."
        ),
    ] = False,
    trade_off: Annotated[
        bool,
        typer.Option(
            "--trade-off", help="Add the exact trade-off of cost and time to all that is shown."
        ),
    ] = False,
) -> None:
    """Plan a mine's water reuse, and compare it with drawing from the nearest pool."""
    from hybridplug_problems.mine_water._command import run, start_template

    if template:
        if site or output or plot or algorithm or shortfall or trade_off:
            raise hybridplug.InputError("--template only writes a new site. Give it on its own.")
        start_template(template, as_json=as_json)
        return
    run(
        site,
        algorithm or (),
        output=output,
        plot=plot,
        seed=seed,
        budget=budget,
        encoding=encoding,
        shortfall=shortfall,
        with_trade_off=trade_off,
        as_json=as_json,
    )


@hybridplug.hookimpl
def hybridplug_problems() -> dict[str, Callable[..., Any]]:
    return {"mine-water": mine_water_problem}


@hybridplug.hookimpl
def hybridplug_commands() -> dict[str, Callable[..., Any]]:
    return {"mine-water": mine_water_command}
