"""Rows and columns that only sum others. They are told by their figures; a label is a hint."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug.tables import Row
from hybridplug_problems.mine_water._model import dates
from hybridplug_problems.mine_water._model.names import key, listed
from hybridplug_problems.mine_water._model.site import Array, Mask
from hybridplug_problems.mine_water._reading import units
from hybridplug_problems.mine_water._reading.limit_words import looks_like_a_limit
from hybridplug_problems.mine_water._reading.lookup import Names
from hybridplug_problems.mine_water._reading.sheets import Sheet

Indices = NDArray[np.intp]

# Format 1 reserved these labels, whatever the figures beside them.
_RESERVED = {"total", "totals", "sum", "合计", "总计"}
_TOTAL = re.compile(
    r"\b(?:(?:sub|sous)?-?total[es]?|totaa?l|sum|somme|suma|soma|summa|jumlah|toplam|razem|celkem"
    r"|\w*summe|(?:ins)?gesamt|итого|всего|σ)\b|合计|总计|小计|共计|总和|累计|合計|總計|小計|합계|소계|∑"
)
_QUALIFIERS = re.compile(r"grand|g[eé]n[eé]rale?|geral|annual|year(?:ly)?|overall|全年|[\W\d]")
_MEAN = re.compile(r"\b(?:average|avg|mean|mittel\w*|moyenne|promedio|media)\b|平均|средн")
# A total of unrounded figures differs from the sum of the rounded ones that a CSV file holds.
_ROUNDING = 0.002


@dataclass(frozen=True)
class Lines:
    """The rows of a sheet, or its columns."""

    labels: Sequence[str]
    values: Array
    """(lines, figures), NaN where there is none."""
    sheet: Sheet
    places: Sequence[tuple[Row | None, int | None]]
    """Each line's row, or else its column."""
    averaged: Collection[int] = ()
    """The figures that are rates, for which a total line may give a mean."""
    chief: str = ""
    """The name of the first figure, if a sum in it alone is suspicious."""

    def note(self, index: int, text: str) -> None:
        self.sheet.note(text, *self.places[index])


def rows_of(sheet: Sheet, labels: Sequence[str], values: Array, **details: Any) -> Lines:
    return Lines(labels, values, sheet, [(row, None) for row in sheet.rows], **details)


def totals_among_definitions(
    lines: Lines,
    not_totals: Collection[str],
    in_use: Callable[[int], bool],
    *,
    needs_variety: Callable[[int], bool] = lambda index: False,
) -> set[int]:
    """The totals among lines that may as well be pools, points or periods.

    A line that equals a sum is kept, with a note, if the site has other uses for it or it is
    named like the lines that it sums. Where it `needs_variety`, lines that only rise and fall
    together prove nothing, since 100, 200 and 300 are a sum in every period. `not_totals` holds
    the keys of the names that the site declares to be none.
    """
    doubts: dict[int, str] = {}

    def is_total(index: int, members: Indices) -> bool:
        label, alike = lines.labels[index], [lines.labels[i] for i in members[:3]]
        if _TOTAL.search(key(label)) and len(members) > 1:
            return True
        varied = _vary(lines.values[members])
        telling = varied or not needs_variety(index)
        if telling and not in_use(index) and not _named_alike(label, alike, loosely=not varied):
            return True
        if len(members) > 1 and (telling or len(members) == len(lines.labels) - 1):
            doubts[index] = f"equals the sum of {listed((lines.labels[i] for i in members), 4)}"
        return False

    candidates = [i for i, label in enumerate(lines.labels) if key(label) not in not_totals]
    found = _find_totals(lines, candidates, is_total, in_use)
    rest = np.setdiff1d(np.arange(len(lines.labels)), list(found))
    sums = np.nansum(lines.values[rest], axis=0)
    for index in sorted(set(candidates) - found) if len(rest) > 2 else ():
        label, own = key(lines.labels[index]), lines.values[index]
        if _MEAN.search(label) and not in_use(index) and _is_mean_of_dates(lines, index, rest):
            lines.note(index, f"{lines.labels[index]!r} is the others' mean, and is skipped.")
            found.add(index)
        elif lines.chief and _close(2 * own[0], sums[0], 1):
            doubts.setdefault(index, f"equals the sum of the others in its {lines.chief}")
        elif _TOTAL.search(label) or _MEAN.search(label):
            doubts.setdefault(index, "is labelled like a total or a mean")
        if index in doubts:
            lines.note(
                index,
                f"{lines.labels[index]!r} {doubts[index]}, but is planned like the rest. "
                "If it only sums them up, delete it or label it 'Total'.",
            )
    return found


def totals_among_references(lines: Lines, is_known: Callable[[int], bool]) -> set[int]:
    """The totals among lines that should name what the site has defined, and do not."""
    candidates = [index for index in range(len(lines.labels)) if not is_known(index)]
    return _find_totals(lines, candidates, lambda index, members: True, is_known, hint=False)


def drop_totals(sheet: Sheet, names: Mapping[str, Names], figures: Sequence[str]) -> None:
    """For a sheet whose rows each refer to `names`, by column."""
    strangers = [
        [text for c, known in names.items() if known.find(text := sheet.text(row, c)) is None]
        for row in sheet.rows
    ]
    if any(strangers):
        labels = [
            " ".join(filter(None, unknown or [sheet.text(row, column) for column in names]))
            for row, unknown in zip(sheet.rows, strangers, strict=True)
        ]
        lines = rows_of(sheet, labels, sheet.raw(figures))
        sheet.drop(totals_among_references(lines, lambda index: not strangers[index]))


def _find_totals(
    lines: Lines,
    candidates: Sequence[int],
    is_total: Callable[[int, Indices], bool],
    in_use: Callable[[int], bool],
    *,
    hint: bool = True,
) -> set[int]:
    """Subtotals are taken out first, after which a grand total sums what is left."""
    left = np.ones(len(lines.labels), dtype=bool)
    reasons, shapes = {}, set()
    for index in candidates:
        if looks_like_a_limit(lines.labels[index]):
            continue  # "Total (max)" is a total only if it adds up
        label = key(units.split(lines.labels[index])[0])
        only_says_total = _TOTAL.search(label) and not _QUALIFIERS.sub("", _TOTAL.sub("", label))
        if label in _RESERVED or (only_says_total and len(left) > 1 and not in_use(index)):
            left[index], reasons[index] = False, "is labelled as a total, and is skipped."
    smallest = np.sort(np.nan_to_num(lines.values), axis=0)[:2].sum(axis=0)
    before = None
    while before != len(reasons):
        before = len(reasons)
        for index in (index for index in candidates if left[index]):
            label = lines.labels[index]
            says_total = bool(_TOTAL.search(key(label)))
            # The last quarter of a plan may hold a single month.
            fewest = 1 if says_total or _shape(label) in shapes else 2
            members = _summed(lines, index, left, fewest, smallest, first_only=False)
            if members is None and says_total and lines.chief and not in_use(index):
                # Its other figures may be means, or typed in and out of date.
                members = _summed(lines, index, left, 2, smallest, first_only=True)
            if members is not None and is_total(index, members):
                if not says_total and looks_like_a_limit(label):
                    raise lines.sheet.unused_limit(*lines.places[index], label)
                summed = listed((lines.labels[i] for i in members), 4)
                reasons[index] = f"is the sum of {summed}, so it is skipped as a total."
                if hint and label and not says_total:
                    reasons[index] += " If it is none, name it in the setting 'not a total'."
                left[index] = False
                shapes.add(_shape(label))
    for index, reason in sorted(reasons.items()):
        lines.note(
            index, f"{repr(lines.labels[index]) if lines.labels[index] else 'this'} {reason}"
        )
    return set(reasons)


def _summed(
    lines: Lines, index: int, left: Mask, fewest: int, smallest: Array, *, first_only: bool
) -> Indices | None:
    """The nearest unbroken run of other lines that adds up to line `index` in all its figures."""
    own = lines.values[index]
    given = np.flatnonzero(~np.isnan(own)).tolist()
    added = [figure for figure in given if own[figure] > 0 and figure not in lines.averaged]
    if not added or (fewest > 1 and own[added[0]] < (1 - _ROUNDING) * smallest[added[0]]):
        return None
    others = np.flatnonzero(left)
    others = others[others != index]

    def running(figure: int) -> Array:
        return np.r_[0, np.nan_to_num(lines.values[others, figure]).cumsum()]

    sums, starts = running(added[0]), np.arange(len(others))
    wanted = sums[:-1] + own[added[0]]
    after = np.searchsorted(sums, wanted).clip(1, len(others))
    ends = np.where(sums[after] - wanted <= wanted - sums[after - 1], after, after - 1)
    # Lines with 0 in this figure may end the run, or not.
    ends = np.r_[np.searchsorted(sums, sums[ends], "right") - 1, ends].clip(0, len(others))
    runs = np.c_[np.r_[starts, starts], ends]
    runs = runs[runs[:, 1] - runs[:, 0] >= fewest]
    for figure in added[:1] if first_only else given:
        sums, counts = running(figure), runs[:, 1] - runs[:, 0]
        total = sums[runs[:, 1]] - sums[runs[:, 0]]
        fits = _close(own[figure], total, counts)
        if figure in lines.averaged:
            fits |= np.isclose(own[figure], total / counts, rtol=0.1)
        if not len(runs := runs[fits]):
            return None
    start, end = runs[abs(runs - np.searchsorted(others, index)).min(axis=1).argmin()]
    return others[start:end]


def _is_mean_of_dates(lines: Lines, index: int, among: Indices) -> bool:
    """Among "dry" and "wet", "average" is a period of its own. Among months it is none."""
    others, own = among[among != index], lines.values[index]
    mean = np.nan_to_num(lines.values[others]).mean(axis=0)
    is_mean = (np.isnan(own) | np.isclose(own, mean, rtol=0.02)).all()
    return is_mean and all(dates.readings(lines.labels[other]) for other in others)


def _close(value: float, total: Array, count: int | Indices) -> Mask:
    return abs(total - value) <= np.minimum(_ROUNDING * abs(value), (count + 1) / 2) + 1e-9


def _vary(values: Array) -> bool:
    """Whether the lines do more than rise and fall together."""
    figures = np.nan_to_num(values)
    sizes = np.linalg.svd(figures / abs(figures).max(axis=0).clip(1e-300), compute_uv=False)
    return len(sizes) > 1 and sizes[1] > 1e-3 * sizes[0]


def _shape(label: str) -> str:
    """What "Q1" shares with "Q2", "A" with "B", and one month with the next."""
    if found := dates.readings(label):
        return "day" if all(date.day for date in found.values()) else "month"
    return re.sub(r"\b[a-z]$", "_", re.sub(r"\d+", "#", re.sub(r"\d{4}", "year", key(label))))


def _named_alike(label: str, others: Sequence[str], *, loosely: bool) -> bool:
    """`loosely` also takes "Weeks 3-4" to be named like "Week 2"."""
    if _TOTAL.search(key(label)):
        return False
    series = re.match(r"([^\W\d]{3})\D*\d", key(label)) if loosely else None
    return any(
        _shape(label) == _shape(other)
        or (series and key(other).startswith(series[1]) and not dates.readings(other))
        for other in others
    )
