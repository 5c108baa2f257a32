"""The dates in the names of periods, in the spellings of many countries."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug_problems.mine_water._model.names import HOURS_IN_A_YEAR, key

SHORTEST_MONTH = 671  # hours, with a change of the clocks

# Without accents. Three letters or more stand for a month if they begin no other.
_MONTHS = (
    "january januar janner janvier enero janeiro gennaio januari styczen ocak январь января 一月",
    "february februar fevrier febrero fevereiro febbraio februari luty subat февраль февраля 二月",
    "march marz maerz mrz mars marzo marco maart mrt maret marzec mart марта 三月",
    "april avril abril aprile kwiecien nisan апрель апреля 四月",
    "may mai mayo maio maggio mei maj mayıs маи мая 五月",
    "june juni juin junio junho giugno czerwiec haziran июнь июня 六月",
    "july juli juillet julio julho luglio lipiec temmuz июль июля 七月",
    "august aout agosto augustus agustus sierpien agustos августа 八月",
    "september septembre septiembre setembro settembre wrzesien eylul сентябрь сентября 九月",
    "october oktober octobre octubre outubro ottobre pazdziernik ekim октябрь октября 十月",
    "november novembre noviembre novembro listopad kasım ноябрь ноября 十一月",
    "december dezember decembre diciembre dezembro dicembre desember grudzien aralık декабрь "
    "декабря 十二月",
)
_FILLERS = {"de", "del", "of", "st", "nd", "rd", "th", "er", "г", "t"}
_UNITS = {"年": "y", "년": "y", "月": "m", "月份": "m", "월": "m", "日": "d", "号": "d", "일": "d"}
_TIME = re.compile(r"[ t](\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)?z? ?(am|pm)?$")
_SPREADSHEET_DAYS = range(36_526, 73_051)  # the years 2000 to 2099


class Date(NamedTuple):
    """0 stands for a year or day that the name leaves out."""

    year: int
    month: int
    day: int = 0
    minute: int = 0


@lru_cache(maxsize=32_768)
def readings(name: str) -> dict[str, Date]:
    """The date in `name` under each order of day, month and year that makes one of it."""
    text, minute = key(name), 0
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[3] == "pm") if time[3] else int(time[1])
        text, minute = text[: time.start()], 60 * hour + int(time[2])
    found = {}
    for order, (year, month, day) in _orders(text).items():
        try:
            datetime.date(year or 2000, month, day or 1)
        except (ValueError, OverflowError):
            continue
        found[order] = Date(year, month, day, minute)
    return found


def _orders(text: str) -> dict[str, tuple[int, int, int]]:
    if re.fullmatch(r"\d{5}", text) and int(text) in _SPREADSHEET_DAYS:
        text = str(datetime.date(1899, 12, 30) + datetime.timedelta(int(text)))
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)?$", r"\1-\2-\3", text)
    tokens = [token for token in re.findall(r"\d+|[^\W\d]+", text) if token not in _FILLERS]
    fields: list[tuple[str, str]] = []  # digits, and which of y, m and d they are known to be
    for token in tokens:
        if token.isdecimal() and len(token) in (1, 2, 4):
            fields.append((token, "y" if len(token) == 4 else ""))
        elif token in _UNITS and fields:
            fields[-1] = fields[-1][0], _UNITS[token]
        elif month := _month(token):
            fields.append((str(month), "m"))
        else:
            return {}
    named = any(known == "m" for _, known in fields)
    shapes = {
        1: {"dmy": "m", "mdy": "m", "ymd": "m"} if named else {},
        2: {"dmy": "my", "mdy": "my", "ymd": "ym"},
        3: {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"},
    }.get(len(fields), {})
    if len(fields) == 2 and not any(known == "y" for _, known in fields):
        shapes = {"my": "my", "md": "md", "dm": "dm", "ym": "ym"} if named or "/" in text else {}
    if len(fields) == 3 and "." in text and not named:
        del shapes["mdy"]  # those who write dates with full stops put the day or the year first
    found = {}
    for order, shape in shapes.items():
        pairs = list(zip(fields, shape, strict=True))
        if all(known in ("", role) for (_, known), role in pairs):
            value = {role: int(digits) for (digits, _), role in pairs}
            year = value.get("y", 0)
            found[order] = year + 2000 * (0 < year < 100), value["m"], value.get("d", 0)
    return found


@lru_cache(maxsize=1024)
def _month(word: str) -> int:
    plain = unicodedata.normalize("NFKD", word).removesuffix("份")
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    months = {
        number
        for number, names in enumerate(_MONTHS, start=1)
        for name in names.split()
        if name == plain or (len(plain) >= 3 and name.startswith(plain))
    }
    return months.pop() if len(months) == 1 else 0


def orders_of(names: Sequence[str]) -> list[str]:
    """The orders under which every name that holds a date holds one."""
    dated = [found for name in names if (found := readings(name))]
    return [order for order in (dated[0] if dated else ()) if all(order in one for one in dated)]


def dates_of(periods: Sequence[str], hours: NDArray[np.float64]) -> list[list[Date]]:
    """Each way of reading all the periods as dates. Their lengths settle 01/02 against 02/01."""
    if not periods or not all(map(readings, periods)):
        return []
    ways = [[readings(name)[order] for name in periods] for order in orders_of(periods)]
    if not ways and all(len(set(readings(name).values())) == 1 for name in periods):
        ways = [[next(iter(readings(name).values())) for name in periods]]
    fitting = [dates for dates in ways if _follow_each_other(dates, hours)] or ways
    return [list(dates) for dates in dict.fromkeys(map(tuple, fitting))]


def _follow_each_other(dates: Sequence[Date], hours: NDArray[np.float64]) -> bool:
    starts = [
        24 * datetime.date(date.year or 2000, date.month, date.day or 1).toordinal()
        + date.minute / 60
        for date in dates
    ]
    steps = np.array([later - earlier for earlier, later in pairwise(starts)])
    if not dates[0].year:
        steps %= 366 * 24
    # A date may be its period's first day or its last.
    return any(np.allclose(steps, lengths, rtol=0.12) for lengths in (hours[:-1], hours[1:]))


def calendar_quarters(periods: Sequence[str], hours: NDArray[np.float64]) -> tuple[str, ...]:
    """The quarter of each period, or () if their names do not settle it."""
    named = [_quarter_in(key(name)) for name in periods]
    if all(named):
        return tuple(named)
    ways = dates_of(periods, hours)
    if len({tuple((date.month + 2) // 3 for date in dates) for dates in ways}) != 1:
        return ()
    labels = []
    for name, date in zip(periods, ways[0], strict=True):
        short = not date.day and str(date.year) not in key(name)  # Jan-27 is in "27 Q1"
        year = f"{date.year % 100:02}" if short else str(date.year)
        labels.append(f"{year if date.year else ''} Q{(date.month + 2) // 3}".strip())
    return tuple(labels)


def _quarter_in(name: str) -> str:
    if match := re.fullmatch(r"(\d{4})?\W*q([1-4])\W*(\d{4})?", name):
        return f"{match[1] or match[3] or ''} Q{match[2]}".strip()
    # Whatever follows a year and a month, as in "2027-03 (dry)", leaves the quarter as it is.
    if (match := re.match(r"(\d{4})[-/.年](\d\d?)(?!\d)", name)) and 1 <= int(match[2]) <= 12:
        return f"{match[1]} Q{(int(match[2]) + 2) // 3}"
    return ""


def counted_quarters(hours: NDArray[np.float64]) -> tuple[str, ...]:
    middles = np.cumsum(hours) - hours / 2
    return tuple(f"Q{int(4 * middle / HOURS_IN_A_YEAR) + 1}" for middle in middles)
