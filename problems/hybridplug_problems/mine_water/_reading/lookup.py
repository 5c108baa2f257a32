"""Finding a site's pools, points and periods under the spellings of its other sheets."""

from __future__ import annotations

import calendar
from collections.abc import Sequence

from hybridplug_problems.mine_water._model import dates
from hybridplug_problems.mine_water._model.names import key, listed, unknown
from hybridplug_problems.mine_water._model.site import Array
from hybridplug_problems.mine_water._reading import units


class Names:
    def __init__(self, what: str, names: Sequence[str]) -> None:
        self.what, self.names = what, list(names)
        self._indices = {key(name): index for index, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def is_name(self, text: str) -> bool:
        return key(text) in self._indices

    def find(self, text: str) -> int | None:
        index = self._indices.get(key(text))
        for split in (units.split, units.split_bare):
            index = self._indices.get(key(split(text)[0])) if index is None else index
        return index

    def units_beside(self, text: str) -> list[str]:
        """What a label adds to the name. In a name itself, "(A)" is none but "(t/d)" is a unit."""
        name, items = units.split(text)
        if self.is_name(text):
            return [item for item in items if len(item) > 1 and units.is_of_water(item)]
        return items if self.is_name(name) else units.split_bare(text)[1]

    def why_not_found(self, text: str) -> str:
        return unknown(self.what, text, self.names)


class Periods(Names):
    """Periods also answer to other spellings of their date."""

    def __init__(
        self, names: Sequence[str], hours: Array, orders: Sequence[str] | None = None
    ) -> None:
        super().__init__("period", names)
        self.hours, self._orders = hours, orders
        self._by_month: dict[int, list[tuple[dates.Date, int]]] = {}
        self._quarters = [dates.quarter_named(name) for name in names]
        ways = dates.dates_of(names, hours)
        for index, name in enumerate(names):
            for date in {way[index] for way in ways} or set(dates.readings(name).values()):
                self._by_month.setdefault(date.month, []).append((date, index))

    def as_spelt_in(self, column: Sequence[str]) -> Periods:
        """One column keeps to one order of day and month, so 31/03 explains 01/04."""
        others = [text for text in dict.fromkeys(column) if not self.is_name(text)]
        orders = dates.orders_of(column) if others else []
        found = {o: sum(bool(self._matches(text, [o])) for text in others) for o in orders}
        best = [order for order in orders if found[order] == max(found.values())]
        return Periods(self.names, self.hours, best) if best else self

    def find(self, text: str) -> int | None:
        if (index := super().find(text)) is not None:
            return index
        matches = self._matches(units.split(text)[0], self._orders)
        return matches[0] if len(matches) == 1 else None

    def why_not_found(self, text: str) -> str:
        if len(matches := self._matches(text, self._orders)) > 1:
            names = listed(self.names[index] for index in matches)
            return f"{text!r} could be any of {names}. Spell it as the periods sheet does."
        return super().why_not_found(text)

    def _matches(self, text: str, orders: Sequence[str] | None) -> list[int]:
        if quarter := dates.quarter_named(text):
            return [index for index, own in enumerate(self._quarters) if own == quarter]
        given = {
            date for order, date in dates.readings(text).items() if order in (orders or [order])
        }
        return sorted(
            {
                index
                for date in given
                for own, index in self._by_month.get(date.month, ())
                if _agree(date, own, self.hours[index])
            }
        )


def _agree(given: dates.Date, own: dates.Date, hours: float) -> bool:
    if given.year and own.year and given.year != own.year:
        return False
    if given.day and own.day:
        return (given.day, given.minute) == (own.day, own.minute)
    # A month may be named by its first or last day, as spreadsheets store "Jan 2027".
    last = calendar.monthrange(given.year or own.year or 2001, own.month)[1]
    is_month = not own.day or hours >= dates.SHORTEST_MONTH
    return is_month and (given.day or own.day) in (0, 1, last)
