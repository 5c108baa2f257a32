"""A study in words and cells, for the terminal and for the report."""

import io
import shutil
import textwrap
from collections import Counter

from hybridplug._base.fronts import REFERENCE
from hybridplug._study.findings import Findings
from hybridplug._study.records import ProblemPlan, StudyPlan
from hybridplug._study.remarks import cautions, likeness
from hybridplug._study.statistics import CONFIDENCE, GROUP, SIGNIFICANCE, Row, grouped

MOST_ERRORS, NOTHING = 10, "-"
OF_SUCCESS = ("success", f"{CONFIDENCE:.0%} interval", "per success")
EFFORT = (*OF_SUCCESS, "evaluations", "seconds")
VALUES = ("best", "median", "worst")


def as_text(study: Findings, width: int | None = None) -> str:
    width = max(width or shutil.get_terminal_size((120, 24)).columns, 40)
    plan, tests = study.plan, grouped(study.tests, GROUP)
    problems = {problem.name: problem for problem in plan.problems}

    def wrapped(lines: list[str]) -> list[str]:
        return [textwrap.fill(printable(line), width, subsequent_indent="  ") for line in lines]

    blocks = [wrapped([overview(study), *cautions(study)])]
    if len(grouped(study.summary, GROUP)) > 1 and study.tests:
        league = [{k: printable(cell) for k, cell in row.items()} for row in standings(study)]
        blocks.append(["Over all problems, best first.", _tables(league, width)])
    for group, rows in grouped(study.summary, GROUP).items():
        heading = f"{title(*group)}. {criterion(plan, problems[group[0]])}"
        shown = [
            {key: printable(cell) for key, cell in cells(row).items()} for row in by_rank(rows)
        ]
        blocks.append(
            [*wrapped([heading]), _tables(shown, width), *wrapped(verdicts(tests.get(group, [])))]
        )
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


def standings(study: Findings) -> list[dict[str, str]]:
    """A row for each algorithm over the whole study, with the best mean rank first."""
    cells_of, rows = grouped(study.summary, ("algorithm",)), []
    for (name,), runs in grouped(study.runs, ("algorithm",)).items():
        judged = [run["success"] for run in runs if run["success"] is not None]
        winners = [t["winner"] for t in study.tests if name in (t["first"], t["second"])]
        rank = sum(row["rank"] for row in cells_of[name,]) / len(cells_of[name,])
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
    for (winner,), won in sorted(grouped(tests, ("winner",)).items(), key=lambda g: -len(g[1])):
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
            counts[
                *who, f"found no {'valid value' if run['f'] is None else 'feasible point'}."
            ] += 1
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


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _tables(rows: list[dict[str, str]], width: int) -> str:
    """One table where it fits; else the values apart, and as many columns a table as fit."""
    from rich.cells import cell_len

    headings = list(rows[0])
    values = [key for key in headings if key.startswith(VALUES)]
    filled = [key for key in headings[1:] if key in values or any(r[key] != NOTHING for r in rows)]
    sizes = {
        key: max(cell_len(text) for text in [key, *(r[key] for r in rows)]) for key in headings
    }

    def fit(columns: list[str]) -> bool:
        return sizes["algorithm"] + sum(2 + sizes[key] for key in columns) <= width

    tables: list[list[str]] = []
    for key in filled:
        if tables and fit([*tables[-1], key]) and (key not in values[:1] or fit(filled)):
            tables[-1].append(key)
        else:
            tables.append([key])
    return "\n".join(_table(rows, columns) for columns in tables)


def _table(rows: list[dict[str, str]], columns: list[str]) -> str:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    numbers = (Column(key, justify="right") for key in columns)
    table = Table("algorithm", *numbers, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(row[key]) for key in ("algorithm", *columns)))
    text = io.StringIO()
    Console(file=text, width=10_000, color_system=None, force_jupyter=False).print(table)
    return text.getvalue().rstrip("\n")
