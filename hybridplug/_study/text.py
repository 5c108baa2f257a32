"""A study in words and cells, for the terminal and for the report."""

import re
import shutil
import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from hybridplug._base.display import Table
from hybridplug._base.fronts import REFERENCE
from hybridplug._base.text import counted, printable
from hybridplug._study.findings import CONFIDENCE, GROUP, SIGNIFICANCE, Findings, Row, grouped
from hybridplug._study.records import FIRST_RELEASE, ProblemPlan, StudyPlan

MOST_ERRORS, NOTHING = 10, "-"
OF_SUCCESS = ("success", f"{CONFIDENCE:.0%} interval", "per success")
EFFORT = (*OF_SUCCESS, "evaluations", "seconds")
VALUES = ("best", "median", "worst")
# How near the centre an optimum counts as lying there, as a share of each range.
AT_CENTRE = 1e-6


def as_text(study: Findings) -> str:
    width = max(shutil.get_terminal_size((120, 24)).columns, 40)
    summary, tests = grouped(study.summary, *GROUP), grouped(study.tests, *GROUP)

    def wrapped(lines: list[str]) -> list[str]:
        return [textwrap.fill(printable(line), width, subsequent_indent="  ") for line in lines]

    blocks = [wrapped([overview(study), *cautions(study)])]
    if len(summary) > 1 and study.tests:
        blocks.append(["Over all problems, best first.", *_tables(standings(study), width)])
    for group, rows in summary.items():
        heading = f"{title(*group)}. {criterion(study.plan, study.plan.problem_named[group[0]])}"
        tables = _tables([cells(row) for row in by_rank(rows)], width)
        blocks.append([*wrapped([heading]), *tables, *wrapped(verdicts(tests.get(group, [])))])
    blocks += [wrapped(troubles(study)), wrapped(explanations(study))]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def overview(study: Findings) -> str:
    plan = study.plan
    counts = {
        "algorithm": len({one.name for one in plan.algorithms}),
        "population size": len({one.pop_size for one in plan.algorithms} - {None}),
        "problem": len(plan.problems),
        "seed": len(plan.seeds),
    }
    grid = " x ".join(counted(count, what) for what, count in counts.items() if count)
    budget = f"at most {counted(plan.budget, 'evaluation')} a run" if plan.budget else "no budget"
    missing = f" Unfinished: {counted(study.n_missing, 'run')} to go." if study.n_missing else ""
    return f"{grid}, {budget}.{missing}"


def cautions(study: Findings) -> list[str]:
    """What a reader must know before trusting the tables."""
    unused = (
        f"Note: a study does not use these settings of {problem.name}: {', '.join(problem.unused)}."
        for problem in study.plan.problems
        if problem.unused
    )
    return [*_centre_warnings(study), *_release_notes(study), *unused]


def _centre_warnings(study: Findings) -> list[str]:
    ended = grouped((run for run in study.runs if run["f"] is not None), "problem")
    known, found = [], []
    for problem in study.plan.problems:
        if any(_is_centre(problem, x) for x in problem.solutions):
            known.append(problem.name)
        elif not (problem.solutions or problem.objectives) and problem.name in ended:
            best = min(ended[problem.name], key=lambda run: (run["cv"], problem.sign * run["f"]))
            found += [problem.name] * _is_centre(problem, best["x"])
    cases = (
        (known, "the optimum of", "Move the optimum; benchmarks have the option shift for that."),
        (found, "the best point found on", "Choose bounds that are not centred on it."),
    )
    return [
        f"Warning: {what} {', '.join(names)} is the centre of the box. Some algorithms try the "
        f"centre first or drift towards it, so a win there says nothing about them. {remedy}"
        for names, what, remedy in cases
        if names
    ]


def _is_centre(problem: ProblemPlan, x: list[float]) -> bool:
    table = np.array([problem.lower, problem.upper, x])
    free = (table[0] < table[1]) & ~np.isin(problem.variables, list(problem.choices))
    with np.errstate(all="ignore"):
        low, high, at = np.where(problem.log, np.log(table), table)[:, free]
        return bool(free.any() and (np.abs((at - low) / (high - low) - 0.5) <= AT_CENTRE).all())


def _release_notes(study: Findings) -> list[str]:
    """One line for the algorithms whose runs were not all made by the plan's release."""
    made: dict[str, Counter[str | None]] = {}
    for record in study.records.values():
        made.setdefault(record.algorithm, Counter())[record.release] += 1
    alike: dict[str, list[str]] = {}
    for name, counts in made.items():
        if set(counts) != {study.plan.release}:
            shares = (f"{n:,} by {release or FIRST_RELEASE}" for release, n in counts.items())
            how = "by different releases" if len(counts) > 1 else "by another release"
            alike.setdefault(f"{how} of hybridplug: {', '.join(shares)}", []).append(name)
    return [
        f"Note: the runs of {', '.join(names)} were made {how}. A release can change how an "
        "algorithm searches, 'auto' above all. To judge one release alone, use a new file."
        for how, names in alike.items()
    ]


def standings(study: Findings) -> list[dict[str, str]]:
    """A row for each algorithm over the whole study, with the best mean rank first."""
    cells_of, rows = grouped(study.summary, "algorithm"), []
    for name, runs in grouped(study.runs, "algorithm").items():
        judged = [run["success"] for run in runs if run["success"] is not None]
        winners = [t["winner"] for t in study.tests if name in (t["first"], t["second"])]
        rank = sum(row["rank"] for row in cells_of[name]) / len(cells_of[name])
        counts = {
            "runs": len(runs),
            "failed": sum(run["error"] is not None for run in runs),
            "tests won": winners.count(name),
            "undecided": winners.count(None),
            "lost": len(winners) - winners.count(name) - winners.count(None),
        }
        row = {
            "algorithm": name,
            "mean rank": f"{rank:.2f}",
            "success": percent(sum(judged) / len(judged)) if judged else NOTHING,
        }
        rows.append((rank, row | {key: f"{count:,}" for key, count in counts.items()}))
    return [row for _, row in sorted(rows, key=lambda pair: pair[0])]


def by_rank(summary: list[Row]) -> list[Row]:
    return sorted(summary, key=lambda row: (row["pop_size"] or 0, row["rank"]))


def title(problem: str, pop_size: int | None) -> str:
    return problem if pop_size is None else f"{problem}, pop_size {pop_size}"


def criterion(plan: StudyPlan, problem: ProblemPlan) -> str:
    name, said = problem.value_name, []
    if problem.sign < 0 or name != "f":
        said.append(f"{'Higher' if problem.sign < 0 else 'Lower'} {name} is better.")
    if problem.objectives:
        goals = ", ".join(f"{kind} {name}" for name, kind in problem.objectives.items())
        means = ["Each front holds the means of fresh calls at designs that the run chose."]
        return " ".join([f"Objectives: {goals}.", *said, *means * problem.noisy])
    if problem.noisy:
        said.append("Each value is the mean of fresh calls at the point that the run chose.")
    if plan.x_tolerance is not None:
        said.append(f"Success: every variable within {100 * plan.x_tolerance:g}% of the optimum.")
    elif problem.target is not None:
        said.append(f"Success: {name} {'>=' if problem.sign < 0 else '<='} {problem.target:.10g}.")
    elif problem.optimum is None:
        said.append("The optimum is unknown; give a target to count successes.")
    else:
        said.append("Give a tolerance that suits the noise, or a target, to count successes.")
    return " ".join(said)


def cells(row: Row) -> dict[str, str]:
    """A row of the summary, by its headings."""

    def shown(key: str, form: str) -> str:
        return NOTHING if row[key] is None else format(row[key], form)

    judged = row["success_rate"] is not None
    texts = [
        row["algorithm"],
        percent(row["success_rate"]) if judged else NOTHING,
        f"{percent(row['success_low'])[:-1]}-{percent(row['success_high'])}" if judged else NOTHING,
        shown("n_eval_per_success", ",.0f"),
        shown("mean_n_eval", ",.0f"),
        shown("median_seconds", ",.0f" if (row["median_seconds"] or 0) >= 100 else ".3g"),
        *(shown(key, ".3g" if abs(row[key] or 0) < 1e-3 else ".7g") for key in VALUES),
    ]
    values = (f"{key} {row.get('measure', '')}".strip() for key in VALUES)
    found = dict(zip(("algorithm", *EFFORT, *values), texts, strict=True))
    return {k: text for k, text in found.items() if "measure" not in row or k not in OF_SUCCESS}


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    return f"{min(max(share, 0.01), 0.99) if 1e-12 < share < 1 - 1e-12 else share:.0%}"


def verdicts(tests: list[Row]) -> list[str]:
    lines = []
    for winner, won in sorted(grouped(tests, "winner").items(), key=lambda g: -len(g[1])):
        if winner is not None:
            beaten = (
                f"{t['second' if t['first'] == winner else 'first']} (p = {t['p_adjusted']:.2g})"
                for t in won
            )
            lines.append(f"{winner} beats {', '.join(beaten)}.")
    return lines or ["No difference is significant."] * bool(tests)


def troubles(study: Findings) -> list[str]:
    """Runs that ended in an error or without a feasible point, and calls that failed."""
    counts: Counter[tuple[str, str, str]] = Counter()
    varied = False
    examples: dict[str, str] = {}
    for run in study.runs:
        who = (run["algorithm"], run["problem"])
        if run["error"] is not None:
            example = examples.setdefault(likeness(run["error"]), run["error"])
            counts[*who, f"failed: {example:.300}"] += 1
            varied |= example != run["error"]
        elif run["cv"] != 0:
            lacking = "valid value" if run["f"] is None else "feasible point"
            counts[*who, f"found no {lacking}."] += 1
        elif run["n_failed"]:
            counts[*who, "had calls that failed and were skipped."] += 1
    ordered = sorted(counts.items(), key=lambda item: not item[0][2].startswith("failed"))
    lines = [f"{counted(n, 'run')} of {who} on {where} {what}" for (who, where, what), n in ordered]
    if len(lines) > MOST_ERRORS:
        lines[MOST_ERRORS:] = ["The table of runs holds the others."]
    if varied:
        lines.append("Errors that differ only in numbers or folders are counted as the first one.")
    if study.plan.on_error == "raise" and any(r["error"] and r["n_failed"] for r in study.runs):
        lines.append("To let runs go on after a failed call, set on_error to 'skip'.")
    return lines


def likeness(message: str) -> str:
    """What failures of one kind share: the message without its numbers and folders."""
    # An exit code names a cause, and not a point.
    numbers = r"(?<!code )(?<!status )(?<!signal )(?<!errno )(?<![\d.])"
    numbers += r"(?:0x[\da-f]+|[-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
    text = re.sub(r"[^\s'\"]*[/\\]", "", message.lower()[:2000])
    return re.sub(r"\s*#[\s,#]*", "#", re.sub(numbers, "#", text))


def explanations(study: Findings) -> list[str]:
    fronts = [bool(problem.objectives) for problem in study.plan.problems]
    lines, order = ["Evaluations are a run's mean, seconds its median."], "Runs rank by hypervolume"
    if not all(fronts):
        lines[0] = (
            "Per success: the evaluations that all runs spent until they succeeded or ended, "
            f"divided by the successes. {lines[0]}"
        )
        order = (
            "Successful runs rank by their evaluations to success, the others after them by value"
        )
    if any(fronts):
        lines.append(
            "Hypervolume: how much of the objectives' space a run's feasible designs beat, so "
            "higher is better. Each objective is scaled from 0 to 1 over the front of all the "
            "problem's runs together, so further runs can change every figure. The space ends at "
            f"{REFERENCE}, and a run that stayed beyond that has 0."
        )
    if study.tests:
        lines.append(
            f"Beats: Mann-Whitney at {SIGNIFICANCE:.0%}, Holm-corrected for "
            f"{counted(len(study.tests), 'test')}. {order}. Algorithms are listed by their runs' "
            "mean place in that order."
        )
    return lines if study.runs else []


def _tables(rows: list[dict[str, str]], width: int) -> Iterator[str]:
    """One table where it fits; else the values apart, and as many columns a table as fit."""
    from rich.cells import cell_len

    columns = {key: [printable(row[key]) for row in rows] for key in rows[0]}
    sizes = {key: max(map(cell_len, [key, *texts])) for key, texts in columns.items()}
    values = [key for key in columns if key.startswith(VALUES)]
    filled = [key for key in list(columns)[1:] if key in values or set(columns[key]) != {NOTHING}]

    def fit(keys: list[str]) -> bool:
        return sizes["algorithm"] + sum(2 + sizes[key] for key in keys) <= width

    tables: list[list[str]] = []
    for key in filled:
        if tables and fit([*tables[-1], key]) and (key not in values[:1] or fit(filled)):
            tables[-1].append(key)
        else:
            tables.append([key])
    for keys in (["algorithm", *own] for own in tables):
        yield from Table(keys, list(zip(*(columns[key] for key in keys), strict=True))).lines()
