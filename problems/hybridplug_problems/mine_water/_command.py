"""What `hybridplug mine-water` does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

import hybridplug
from hybridplug import InputError
from hybridplug.terminal import print_json
from hybridplug_problems.mine_water._output.plan_files import write_template, write_with_report
from hybridplug_problems.mine_water._output.replacing import (
    require_plan_destination,
    require_writable,
)
from hybridplug_problems.mine_water._output.report import FORMAT_VERSION, report_on
from hybridplug_problems.mine_water._output.text import print_account, print_report, say
from hybridplug_problems.mine_water._reading.site_files import example_site, read_site
from hybridplug_problems.mine_water._reading.tables import sheet_named
from hybridplug_problems.mine_water._solving.front import trade_off
from hybridplug_problems.mine_water._solving.planning import EXACT, NEAREST, Plan, plan_site


def start_template(path: Path, *, as_json: bool) -> None:
    write_template(path)
    if as_json:
        print_json({"format_version": FORMAT_VERSION, "written": [str(path)]})
    else:
        quoted = f'"{path}"' if " " in str(path) else path
        say(f"Wrote {path}. Its figures are made up: replace them with your own, then run")
        say(f"  hybridplug mine-water {quoted} --output plan.xlsx")


def run(
    source: Path | None,
    algorithms: Sequence[str],
    *,
    output: Path | None,
    plot: Path | None,
    seed: int | None,
    budget: int | None,
    encoding: str | None,
    shortfall: bool,
    with_trade_off: bool,
    as_json: bool,
) -> None:
    names = _algorithm_names(algorithms)
    _check_destinations(source, output, plot)
    if with_trade_off and output and output.suffix.lower() == ".csv":
        raise InputError(f"{output} would hold only the flows. Write the trade-off to an .xlsx.")
    site = read_site(source, encoding=encoding) if source else example_site()
    if not as_json:  # first, since a misreading is the likeliest cause of an impossible site
        print_account(site)

    front = None
    if with_trade_off:  # before any search, since the site may be too large for it
        with _progress("trade-off", len(site.periods)) as advance:
            front = trade_off(site, shortfall=shortfall, on_period=advance)
    plans: dict[str, Plan] = {}
    for name in dict.fromkeys([NEAREST, EXACT, *names]):
        with _progress(name, None if name in (EXACT, NEAREST) else len(site.periods)) as advance:
            plans[name] = plan_site(
                site, name, seed=seed, budget=budget, shortfall=shortfall, on_period=advance
            )
        seed = plans[name].seed if seed is None else seed  # one seed then repeats them all
    chosen = plans[names[0]]
    report = report_on(chosen, list(plans.values()), front)

    if output:
        write_with_report(chosen, output, report)
    if plot:
        from hybridplug_problems.mine_water._output.picture import fonts_for, write_picture

        write_picture(chosen, plot, front)
        if fonts_for(site)[1]:
            report["notes"].append(
                "No installed font draws some of the names, so the picture numbers them. "
                "For Chinese, install Noto Sans CJK."
            )
    written = [str(path) for path in (output, plot) if path]
    if as_json:
        print_json(report | {"written": written})
        return
    print_report(report, chosen)
    if written:
        also = " and the trade-off" if front else ""
        say(f"\nWrote the {chosen.algorithm} plan{also} to {' and '.join(written)}.")
    else:
        say("\nTo keep the plan, add --output plan.xlsx --plot supply.png.")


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


@contextmanager
def _progress(name: str, periods: int | None) -> Iterator[Callable[[str], None]]:
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(name, total=periods)
        yield lambda _: bar.advance(task)
