"""The page of a study."""

from functools import partial
from typing import Any

from hybridplug import plot
from hybridplug._report.page import Block, Folded, Listing, Page, Picture, Table, picture
from hybridplug._study import text
from hybridplug._study.findings import Findings
from hybridplug._study.records import ProblemPlan
from hybridplug._study.statistics import GROUP, Row, grouped

MOST_PICTURED, MOST_VARIABLES, MOST_TESTS = 24, 4, 500


def study_page(study: Findings, name: str) -> Page:
    plan, page = study.plan, Page(f"Study: {name}", text.overview(study))
    page.sections.append(("Overview", _overview(study)))
    if troubles := text.troubles(study):
        page.sections.append(("Failures", [*troubles]))
    summary, tests = grouped(study.summary, ("problem",)), grouped(study.tests, ("problem",))
    for place, problem in enumerate(plan.problems):
        if rows := summary.get((problem.name,)):
            blocks = [text.criterion(plan, problem), *_tables(rows, tests.get((problem.name,), []))]
            if place < MOST_PICTURED:
                blocks += _pictures(study, problem, rows[-1]["pop_size"])
            page.sections.append((problem.name, blocks))
    algorithms = [
        Listing(f"{text.title(one.name, one.pop_size)}\n{one.description}")
        for one in plan.algorithms
    ]
    page.sections.append(("Algorithms", [*algorithms]))
    return page


def _overview(study: Findings) -> list[Block]:
    plan = study.plan
    if not study.runs:
        return ["No run has ended yet."]
    tests, rows = study.tests, []
    for (name,), runs in grouped(study.runs, ("algorithm",)).items():
        judged = [run["success"] for run in runs if run["success"] is not None]
        winners = [test["winner"] for test in tests if name in (test["first"], test["second"])]
        won, tied = winners.count(name), winners.count(None)
        success = text.percent(sum(judged) / len(judged)) if judged else text.NOTHING
        counts = (
            sum(run["error"] is not None for run in runs),
            won,
            tied,
            len(winners) - won - tied,
        )
        rows.append([name, success, f"{len(runs):,}", *map("{:,}".format, counts)])
    headings = ["algorithm", "success", "runs", "failed", "tests won", "undecided", "lost"]
    blocks: list[Block] = [Table(headings, rows), *text.explanations(study)]
    if len(plan.problems) > 1 and any(run["success"] is not None for run in study.runs):
        blocks.append(_success_pictures(study, None, plan.algorithms[-1].pop_size))
    if len(plan.problems) > MOST_PICTURED:
        blocks.append(f"Only the first {MOST_PICTURED} problems have pictures of their own.")
    return blocks


def _tables(summary: list[Row], tests: list[Row]) -> list[Block]:
    sized = ["pop_size"] if summary[0]["pop_size"] is not None else []

    def size(row: Row) -> list[str]:
        return [str(row[key]) for key in sized]

    rows = [[*size(row), *text.cells(row).values()] for row in summary]
    blocks: list[Block] = [Table([*sized, *text.HEADINGS], rows, words=[len(sized)])]
    if not tests:
        return blocks
    # With several sizes the verdicts would bury the table, so only the largest has them.
    (_, largest), last = list(grouped(tests, GROUP).items())[-1]
    prefix = f"With pop_size {largest}: " if sized else ""
    blocks.append(prefix + " ".join(text.verdicts(last)))
    rows = [
        [
            *size(test),
            *(test["first"], test["second"], test["winner"] or text.NOTHING),
            text.percent(test["first_is_better"]),
            *(f"{test[key]:.2g}" for key in ("p", "p_adjusted")),
        ]
        for test in tests[:MOST_TESTS]
    ]
    headings = [*sized, "first", "second", "winner", "first is better", "p", "adjusted p"]
    some = f"the first {MOST_TESTS} of " if len(tests) > MOST_TESTS else ""
    table = Table(headings, rows, words=range(len(sized), len(sized) + 3))
    return [*blocks, Folded(f"Rank tests ({some}{len(tests):,})", [table])]


def _pictures(study: Findings, problem: ProblemPlan, size: int | None) -> list[Block]:
    which: dict[str, Any] = {"problem": problem.name, "pop_size": size}
    draw = partial(plot.median_convergence, study, **which)
    pictures = [picture("The best feasible value so far, between its quartiles.", draw)]
    if study.plan.judges(problem):
        pictures += _success_pictures(study, problem.name, size)
    histograms = [
        picture(
            f"Where the runs ended in {name}.", partial(plot.histogram, study, variable=i, **which)
        )
        for i, name in enumerate(problem.variables[:MOST_VARIABLES])
    ]
    count = len(problem.variables)
    some = f" (the first {MOST_VARIABLES} of {count:,} variables)" if count > MOST_VARIABLES else ""
    return [pictures, Folded(f"Parameter histograms{some}", [histograms])]


def _success_pictures(study: Findings, problem: str | None, size: int | None) -> list[Picture]:
    draw = partial(plot.run_lengths, study, problem=problem, pop_size=size)
    pictures = [picture("Run lengths: further up and left is better.", draw)]
    if size is not None:
        draw = partial(plot.success_by_size, study, problem=problem)
        pictures.append(picture("Success against population size.", draw))
    return pictures
