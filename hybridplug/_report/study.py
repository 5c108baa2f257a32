"""The page of a study."""

import itertools
from functools import partial
from typing import Any

from hybridplug import plot
from hybridplug._base.display import Table
from hybridplug._base.text import MOST_VALUES, value_text
from hybridplug._report.page import (
    Block,
    Caution,
    Folded,
    Listing,
    Page,
    Picture,
    Sections,
    picture,
)
from hybridplug._study import text
from hybridplug._study.findings import GROUP, Findings, Row, grouped
from hybridplug._study.records import ProblemPlan
from hybridplug.plot._studies import median_fronts

MOST_PICTURED, MOST_VARIABLES, MOST_TESTS, MOST_OBJECTIVES = 24, 4, 500, 3


def study_page(study: Findings, name: str) -> Page:
    plan = study.plan
    sections: Sections = [("Overview", _overview(study)), ("Failures", [*text.troubles(study)])]
    summary, tests = grouped(study.summary, "problem"), grouped(study.tests, "problem")
    for place, problem in enumerate(plan.problems):
        if rows := summary.get(problem.name):
            blocks = [text.criterion(plan, problem), *_tables(rows, tests.get(problem.name, []))]
            blocks += _best_points(study, problem)
            if place < MOST_PICTURED:
                blocks += _pictures(study, problem, rows[-1]["pop_size"])
            sections.append((problem.name, blocks))
    listed = (f"{text.title(one.name, one.pop_size)}\n{one.description}" for one in plan.algorithms)
    sections.append(("Algorithms", [*map(Listing, listed)]))
    return Page(f"Study: {name}", text.overview(study), sections)


def _overview(study: Findings) -> list[Block]:
    plan = study.plan
    if not study.runs:
        return ["No run has ended yet."]
    league = text.standings(study)
    table = Table(list(league[0]), [list(row.values()) for row in league])
    blocks: list[Block] = [*map(Caution, text.cautions(study)), table, *text.explanations(study)]
    if len(plan.problems) > 1 and any(run["success"] is not None for run in study.runs):
        blocks.append(_success_pictures(study, None, plan.algorithms[-1].pop_size))
    if len(plan.problems) > MOST_PICTURED:
        blocks.append(f"Only the first {MOST_PICTURED} problems have pictures of their own.")
    return blocks


def _tables(summary: list[Row], tests: list[Row]) -> list[Block]:
    sized = ["pop_size"] if summary[0]["pop_size"] is not None else []

    def size(row: Row) -> list[str]:
        return [str(row[key]) for key in sized]

    rows = [[*size(row), *text.cells(row).values()] for row in text.by_rank(summary)]
    blocks: list[Block] = [Table([*sized, *text.cells(summary[0])], rows, words=[len(sized)])]
    if not tests:
        return blocks
    # With several sizes the verdicts would bury the table, so only the largest has them.
    (_, largest), last = list(grouped(tests, *GROUP).items())[-1]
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


def _best_points(study: Findings, problem: ProblemPlan) -> list[Block]:
    """The best run of each algorithm. Under noise the best is partly luck, so none is shown."""
    runs = (run for run in study.runs if run["problem"] == problem.name and run["x"])
    rows = []
    for name, own in grouped(runs, "algorithm").items():
        best = min(own, key=lambda run: (run["cv"], problem.sign * (run[problem.measure] or 0)))
        value = f"{best[problem.measure] or 0:.10g}{' (infeasible)' if best['cv'] else ''}"
        if problem.objectives:
            named = dict(zip(problem.objectives, best["f"], strict=True))
            best = best | {"outputs": named | best["outputs"]}
        shown = (dict(list(best[key].items())[:MOST_VALUES]) for key in ("point", "outputs"))
        rows.append([name, value, *map(value_text, shown)])
    width = 4 if any(row[3] for row in rows) else 3
    headings = ["algorithm", problem.value_name, "point", "outputs"][:width]
    table = Table(headings, [row[:width] for row in rows], words=(0, 2, 3))
    some = f" (the first {MOST_VALUES} variables)" if len(problem.variables) > MOST_VALUES else ""
    title = f"Each algorithm's best {'front, by its knee' if problem.objectives else 'point'}{some}"
    return [Folded(title, [table])] if rows and not problem.noisy else []


def _pictures(study: Findings, problem: ProblemPlan, size: int | None) -> list[Block]:
    which: dict[str, Any] = {"problem": problem.name, "pop_size": size}
    draw = partial(plot.median_convergence, study, **which)
    if problem.objectives:
        shown = "of each run, and the median" if problem.noisy else "so far, between its quartiles"
        pictures = [picture(f"The hypervolume {shown}. Higher is better.", draw)]
        for pair in itertools.combinations(list(problem.objectives)[:MOST_OBJECTIVES], 2):
            draw = partial(median_fronts, study, objectives=pair, **which)
            pictures.append(picture("The front of each algorithm's median run.", draw))
        return [pictures]
    caption = "The best feasible value so far, between its quartiles."
    pictures = [picture("Each run's estimate, and the median." if problem.noisy else caption, draw)]
    if study.plan.judges(problem) and not problem.noisy:
        pictures += _success_pictures(study, problem.name, size)
    draw = partial(plot.histogram, study, **which)
    histograms = [
        picture(f"Where the runs ended in {name}.", partial(draw, variable=i))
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
