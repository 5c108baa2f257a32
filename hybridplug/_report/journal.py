"""The page of a journal. It shows what was recorded, and never calls the objective."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hybridplug import plot
from hybridplug._base.display import Table, with_error
from hybridplug._base.evaluations import best_so_far
from hybridplug._base.text import counted, duration, first_few, value_text
from hybridplug._calls.answer import Answer
from hybridplug._calls.shown import objective_text, shown
from hybridplug._explain.findings import Fit
from hybridplug._problem.domain import Domain
from hybridplug._report import front, pictures
from hybridplug._report.page import (
    Block,
    Caution,
    Folded,
    Heading,
    Listing,
    Page,
    Picture,
    Sections,
    picture,
)
from hybridplug._report.recorded import Recorded
from hybridplug._study.text import NOTHING, likeness, percent

MOST_ROWS, MOST_PICTURED, MOST_FAILURES, MOST_ACTIVE = 200, 12, 20, 30


def journal_summary(recorded: Recorded) -> dict[str, Any]:
    journal, best, times = recorded.journal, recorded.answer, recorded.timeline
    summary = {
        "problem": journal.problem,
        "n_eval": len(journal),
        "n_uncharged": int(recorded.uncharged.sum()),
        "statuses": dict(Counter(journal.status.tolist())),
        "seconds": float(journal.seconds.sum()),
        "seed": journal.seed,
        "x": best and recorded.question.domain.blanked(best.call.x),
        "f": best and recorded.f,
        "cv": best and best.call.point.cv,
        "point": best and recorded.question.domain.by_name(best.call.x),
        "outputs": best.call.facts.outputs if best else {},
        "active": recorded.active,
        "noisy": journal.noisy,
        "standard_error": best and best.standard_error,
        "workers": times and times.lanes,
        "busy": times and times.busy,
    }
    return summary | _front_summary(recorded) if journal.objectives else summary


def _front_summary(recorded: Recorded) -> dict[str, Any]:
    """As in a run's result, what describes the best point has a row for each design."""
    result, designs = recorded.result, recorded.journal.front
    return {
        "x": designs and designs.X,
        "f": result.F,
        "cv": designs and designs.CV,
        "point": designs and list(map(recorded.question.domain.by_name, designs.X)),
        "outputs": designs.outputs or [{}] * len(designs) if designs else [],
        "active": result.active,
        "standard_error": result.standard_error,
        "objectives": result.objectives,
        "knee": designs and recorded.row,
    }


def journal_page(recorded: Recorded) -> Page:
    journal, best = recorded.journal, recorded.answer
    sections: Sections = [
        ("Explanation", _explanation(recorded)),
        ("Result", _result(recorded, best) if best else []),
        ("Progress", _progress(recorded) if np.isfinite(journal.CV).any() else []),
        ("Failures", _failures(recorded) if (journal.status != "ok").any() else []),
        ("Workers", _workers(recorded) if len(journal) else []),
        ("Variables", _variables(recorded) if len(journal) else []),
        ("Limits", _limited_outputs(recorded, best) if best and len(journal) else []),
        ("Algorithm", [Listing(journal.algorithm)]),
    ]
    return Page(f"Run: {recorded.title}", _lead(recorded), sections)


def _lead(recorded: Recorded) -> str:
    journal = recorded.journal
    invalid, uncharged = int((journal.status != "ok").sum()), int(recorded.uncharged.sum())
    said = [
        f"{counted(len(journal), 'evaluation')}"
        f"{f', of which {invalid:,} gave no valid value,' if invalid else ''} "
        f"in {duration(journal.seconds.sum())} of the objective's time."
    ]
    if uncharged:
        said.append(f"The budget is not charged for {uncharged:,} of the failures.")
    if recorded.n_untold:
        said.append(f"Asked for and not told: {counted(recorded.n_untold, 'point')}.")
    if np.isfinite(journal.finished).any():
        latest = time.localtime(np.nanmax(journal.finished))
        said.append(
            f"The latest call ended at {time.strftime('%Y-%m-%d %H:%M:%S %Z', latest)}; if the run "
            "is still going, make this page again to see more."
        )
    return " ".join([*said, f"Seed {journal.seed}."])


def _explanation(recorded: Recorded) -> list[Block]:
    cautions = list(map(Caution, recorded.remarks))
    if (best := recorded.answer) is None:
        return ["No call has given a valid value that counts.", *cautions]
    designs = recorded.journal.front
    verdict = front.verdict(designs) if designs else _verdict(recorded, best)
    why, blocks = recorded.explanation, [verdict, *cautions]
    for title, own in why.sections:
        blocks += [Heading(title), *map(_typeset, own)]
        if title == "What matters" and why.slices:
            blocks += _slices(recorded)
        elif title == "The fit" and why.fit:
            blocks.append(list(_fit_pictures(why.fit)))
    return blocks


def _typeset(block: str | Table) -> str | Table:
    if isinstance(block, str):
        return block.replace("+- ", "± ")
    return replace(block, rows=[list(map(_with_plus_minus, row)) for row in block.rows])


def _slices(recorded: Recorded) -> list[Block]:
    why = recorded.explanation
    names = [name for name in dict.fromkeys([*why.importance, *why.slices]) if name in why.slices]
    drawn = [
        picture(f"If only {name} moves.", partial(pictures.draw_slice, recorded, name))
        for name in names[:MOST_PICTURED]
    ]
    said = "These curves are estimates. The band shows how unsure they are."
    more = f" They are for {MOST_PICTURED} of {len(names)} variables."
    return [drawn, said + more * (len(names) > MOST_PICTURED)]


def _fit_pictures(fit: Fit) -> Iterator[Picture]:
    if fit.data is not None and fit.model is not None:
        draw = partial(pictures.draw_fit, fit.data, fit.model)
        yield picture("The data and the fitted model.", draw)
    draw = partial(pictures.draw_residuals, fit.residuals)
    yield picture("The residuals, which should look like noise.", draw)


def _result(recorded: Recorded, best: Answer) -> list[Block]:
    blocks: list[Block] = []
    if designs := recorded.journal.front:
        knee = ", the knee" * (len(designs) > 2)
        blocks = front.designs(recorded.journal, designs)
        blocks.append(f"What follows is the design in row {recorded.row}{knee}.")
    elif best.call.point.cv > 0:
        blocks = [Caution("This point is infeasible. It only breaks the limits least.")]
    whose = "This design's" if designs else "This point's"
    texts = shown(recorded.record, best) if designs else recorded.result.shown
    if active := recorded.active:
        blocks.append(f"Limits and bounds: {first_few(active, MOST_ACTIVE, joint='; ')}.")
    domain, outputs = recorded.question.domain, texts.outputs
    rows = [
        [name, _with_plus_minus(texts.point.get(name, "")), _range(domain, i)]
        for i, name in enumerate(domain.headings[:MOST_ROWS])
    ]
    blocks += _table("variable", "range", rows, domain.n_var, whose)
    limits = {one.output: _limit(one.lower, one.upper) for one in recorded.question.constraints}
    rows = [
        [name, _with_plus_minus(text), limits.get(name, "")]
        for name, text in list(outputs.items())[:MOST_ROWS]
    ]
    return blocks + _table("output", "limit", rows, len(outputs), whose)


def _verdict(recorded: Recorded, best: Answer) -> str:
    journal, cv = recorded.journal, best.call.point.cv
    value = f"{journal.value_name} = {objective_text(recorded.record, recorded.f)}"
    if best.standard_error is not None:
        mean = with_error(recorded.f, best.standard_error, "±")
        calls = counted(best.n_calls, "call" if best.lucky else "fresh call")
        broken = f" It is infeasible, with a violation of {cv:.4g}." if cv > 0 else ""
        return (
            f"{journal.value_name} = {mean} (standard error). The objective is noisy, so "
            f"this is the mean of {calls} at the chosen point.{broken}"
        )
    where = "a known point" if best.call.given else f"evaluation {(journal.best or 0) + 1:,}"
    if cv > 0:
        return f"No point is feasible. The least violation is {cv:.4g}, with {value}, at {where}."
    if journal.noisy:
        return f"Under noise, this is only the luckiest single call: {value}, at {where}."
    return f"The {'highest' if journal.maximized else 'lowest'} value is {value}, at {where}."


def _table(what: str, beside: str, rows: list[list[str]], count: int, whose: str) -> list[Block]:
    width = 3 if any(row[2] for row in rows) else 2
    table = Table([what, "value", beside][:width], [row[:width] for row in rows], words=(0, 1, 2))
    blocks = [table, *_left_out(count, MOST_ROWS, f"{what}s")] if rows else []
    return blocks if count <= MOST_PICTURED else [Folded(f"{whose} {what}s", blocks)]


def _range(domain: Domain, i: int) -> str:
    text = _limit(domain.lower[i : i + 1], domain.upper[i : i + 1])
    if i in domain.labels:
        text = f"one of {value_text(domain.labels[i])[1:-1]}" + ", in order" * (i in domain.ordered)
    elif domain.lower[i] == domain.upper[i]:
        text = "fixed"
    elif domain.integer[i] and domain.step[i] == 1:
        text += ", whole numbers"
    elif domain.step[i]:
        text += f", in steps of {domain.step[i]:g}"
    text += ", logarithmic" * bool(domain.log[i] and text != "fixed")
    return f"{text}; used when {domain.condition_text(i)}" if i in domain.when else text


def _limit(lower: Any, upper: Any) -> str:
    low, high = (value_text(side.item() if side.size == 1 else side) for side in (lower, upper))
    if np.isinf(lower).all():
        return "any" if np.isinf(upper).all() else f"at most {high}"
    if np.isinf(upper).all():
        return f"at least {low}"
    return f"equal to {low}" if low == high else f"{low} to {high}"


def _progress(recorded: Recorded) -> list[Block]:
    if (journal := recorded.journal).objectives:
        return [[front.progress(journal)], _phases(recorded)]
    caption = "The best value so far. Dots are single feasible calls."
    caption = "Dots are single feasible calls, with their noise." if journal.noisy else caption
    return [[picture(caption, partial(plot.convergence, journal), wide=True)], _phases(recorded)]


def _phases(recorded: Recorded) -> Table:
    journal, single = recorded.journal, not recorded.journal.objectives
    gains = np.unique(best_so_far(journal)) if single else np.array(journal.front_rows, dtype=int)
    gains = gains[gains >= 0]
    gains, rows = gains[np.isfinite(journal.CV[gains])], []
    # Under noise, records are set by luck.
    sum_up: Any = np.median if journal.noisy else np.max if journal.maximized else np.min
    for index, phase in enumerate(journal.phase_names[:MOST_ROWS]):
        own = journal.phase == index
        feasible = journal.F[own & (journal.CV <= 0)] if single else []
        counts = [own.sum(), *[own[gains].sum()] * (not journal.noisy)]
        counts.append((own & (journal.status != "ok")).sum())
        value = objective_text(recorded.record, sum_up(feasible)) if len(feasible) else NOTHING
        spent = duration(journal.seconds[own].sum())
        rows.append([phase, *map("{:,}".format, counts), *[value] * single, spent])
    gain = "improvements" if single else "on the front"
    counted_up = ["evaluations", *[gain] * (not journal.noisy), "no valid value"]
    summed_up = [f"{'median' if journal.noisy else 'best'} feasible {journal.value_name}"] * single
    return Table(["phase", *counted_up, *summed_up, "time"], rows)


def _failures(recorded: Recorded) -> list[Block]:
    journal = recorded.journal
    kinds: dict[tuple[str, str], list[int]] = {}
    for row in np.flatnonzero(journal.status != "ok").tolist():
        kind = str(journal.status[row]), likeness(journal.messages[row])
        kinds.setdefault(kind, []).append(row)
    charged = bool(recorded.uncharged.any())
    rows = []
    for (status, _), own in sorted(kinds.items(), key=lambda kind: -len(kind[1]))[:MOST_FAILURES]:
        counts = [len(own), *[recorded.uncharged[own].sum()] * charged, own[0] + 1, own[-1] + 1]
        message = journal.messages[own[0]][:500] or "NaN or inf"
        rows.append([status, *map("{:,}".format, counts), message])
    headings = ["status", "calls", *["not charged"] * charged, "first at", "last at"]
    said = "Messages that differ only in numbers or folders are counted together."
    if charged:
        said += " A failure that stopped the run, or whose cause was mended, is not charged."
    table = Table([*headings, "first message"], rows, words=(0, len(headings)))
    return [table, said, *_left_out(len(kinds), MOST_FAILURES, "kinds of failure")]


def _workers(recorded: Recorded) -> list[Block]:
    journal, times = recorded.journal, recorded.timeline
    if times is None:
        return ["This journal does not say when its calls ran, so there is no timeline."]
    lasted = duration(times.seconds)
    said = (
        f"Up to {times.lanes:,} calls ran at once. Over {lasted} of running time, those workers "
        f"were busy {percent(times.busy)} of the time."
        if times.lanes > 1
        else f"One call ran at a time. Calls took {percent(times.busy)} of the run's {lasted}."
    )
    if times.resumes:
        said += " The pauses before the run was resumed are left out."
    if untimed := len(journal) - len(times.rows):
        said += f" Not shown, as they have no time on record: {counted(untimed, 'call')}."
    caption = (
        "Each bar is a finished call, in the first free lane. Calls that are still under way, and "
        "workers that never had one, do not show."
    )
    if len(times.rows) > pictures.MOST_BARS:
        caption += f" These are the latest {pictures.MOST_BARS:,} calls."
    height = min(4.2, 0.7 + 0.3 * times.lanes)
    draw = partial(pictures.draw_timeline, times, journal)
    return [said, [picture(caption, draw, wide=True, height=height)]]


def _variables(recorded: Recorded) -> list[Block]:
    journal, draw = recorded.journal, pictures.draw_variable
    free = np.flatnonzero(journal.lower < journal.upper).tolist()
    drawn = [
        picture(f"Where {journal.variables[i]} was tried.", partial(draw, recorded, i))
        for i in free[:MOST_PICTURED]
    ]
    return [drawn, *_left_out(len(free), MOST_PICTURED, "free variables")]


def _limited_outputs(recorded: Recorded, best: Answer) -> list[Block]:
    outputs, limits = best.call.facts.outputs, recorded.question.constraints
    single = [one for one in limits if type(outputs.get(one.output or "")) in (int, float)]
    drawn = [
        picture(f"{one.output} at each call.", partial(pictures.draw_output, recorded, one))
        for one in single[:MOST_PICTURED]
    ]
    return [drawn, *_left_out(len(single), MOST_PICTURED, "limited outputs")] if single else []


def _left_out(count: int, shown: int, what: str) -> list[Block]:
    return [f"These are {shown} of {count:,} {what}; the CSV export has all."] * (count > shown)


def _with_plus_minus(cell: str) -> str:
    """A terminal may lack this sign, and a page does not."""
    return cell.replace(" +- ", " ± ")
