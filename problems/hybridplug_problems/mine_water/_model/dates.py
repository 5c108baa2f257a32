"""The dates in the names of periods, in the spellings of many countries."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug_problems.mine_water._model.names import HOURS_IN_A_YEAR, key

SHORTEST_MONTH = 671  # hours, with a change of the clocks
_LEAP_YEAR = 366 * 24
_SLACK = 0.12  # February is a tenth shorter than its neighbours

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
_TOKEN = re.compile(r"['‘’]\d\d(?!\d)|\d+|[^\W\d]+")
_SPREADSHEET_DAYS = range(36_526, 73_051)  # the years 2000 to 2099
# Before these years, two digits are rather a day: in Jul-01, and in 27-07-15.
_EARLIEST_WITHOUT_DAY, _EARLIEST_WITH_DAY = 2010, 2020
_YEAR = r"(?P<financial>fy ?)?(?:cy ?)?['‘’]?(?P<year>\d{4}|\d\d)"
_QUARTER = r"(?:(?:q|qtr|quarter)\W?(?P<after>[1-4])|(?P<before>[1-4])q)"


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
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    fields: list[tuple[str, str]] = []  # digits, and which of y, m and d they are known to be
    for token in tokens:
        if token.isdecimal() and len(token) in (1, 2, 4):
            fields.append((token, "y" if len(token) == 4 else ""))
        elif not token[0].isalnum():  # Jul '27
            fields.append((token[1:], "y"))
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
        # 07-27 is a date, but 1-2 and 10-12 are more often ranges.
        is_date = named or "/" in text or re.fullmatch(r"\d\d[-.][2-9]\d|[2-9]\d-\d\d", text)
        shapes = {"my": "my", "md": "md", "dm": "dm", "ym": "ym"} if is_date else {}
    if len(fields) == 3 and "." in text and not named:
        del shapes["mdy"]  # those who write dates with full stops put the day or the year first
    found = {}
    for order, shape in shapes.items():
        if all(known in ("", role) for (_, known), role in zip(fields, shape, strict=True)):
            digits = {role: field[0] for field, role in zip(fields, shape, strict=True)}
            if len(year := digits.get("y", "")) != 1:
                found[order] = _full_year(year), int(digits["m"]), int(digits.get("d", 0))
    return found


def _full_year(digits: str) -> int:
    """0 for none. Two digits stand for 1969 to 2068, as in POSIX."""
    return 1969 + (int(digits) - 69) % 100 if len(digits) == 2 else int(digits or 0)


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
    for is_likely in (_follow_each_other, _do_not_overlap, _have_likely_years):
        ways = [dates for dates in ways if is_likely(dates, hours)] or ways
    if any(not dates[0].year for dates in ways):  # no likely year was found, so 27 is a day
        ways = [dates for dates in ways if not dates[0].year]
    return [list(dates) for dates in dict.fromkeys(map(tuple, ways))]


def _steps(dates: Sequence[Date]) -> NDArray[np.float64]:
    """The hours from each date to the next."""
    days = [datetime.date(date.year or 2000, date.month, date.day or 1) for date in dates]
    steps = 24 * np.diff([day.toordinal() for day in days])
    steps = steps + np.diff([date.minute for date in dates]) / 60
    return steps if dates[0].year else steps % _LEAP_YEAR


def _follow_each_other(dates: Sequence[Date], hours: NDArray[np.float64]) -> bool:
    # A date may be its period's first day or its last.
    steps = _steps(dates)
    return any(np.allclose(steps, lengths, rtol=_SLACK) for lengths in (hours[:-1], hours[1:]))


def _do_not_overlap(dates: Sequence[Date], hours: NDArray[np.float64]) -> bool:
    """In whatever order they are listed. It holds also with gaps, or with working hours only."""
    order = sorted(range(len(dates)), key=dates.__getitem__)
    steps, lengths = _steps([dates[index] for index in order]), hours[order]
    return bool((steps >= (1 - _SLACK) * np.minimum(lengths[:-1], lengths[1:])).all())


def _have_likely_years(dates: Sequence[Date], hours: NDArray[np.float64]) -> bool:
    """Recent years that run one way and skip none. A month is no name for a single day."""
    years = [date.year for date in dates]
    is_steady = set(np.diff(years)) <= {0, 1} or set(np.diff(years)) <= {0, -1}
    if dates[0].day:
        return is_steady and min(years) >= _EARLIEST_WITH_DAY
    return is_steady and min(years) >= _EARLIEST_WITHOUT_DAY and max(hours) > 24


def doubt_about_years(periods: Sequence[str], hours: NDArray[np.float64]) -> str:
    """How the periods were read, if two digits in their names may or may not be a year."""
    ways = dates_of(periods, hours)
    if len({dates[0].year for dates in ways}) > 1:
        return f"{periods[0]!r} is taken to lie in {ways[0][0].year}"
    orders = orders_of(periods) if ways and not ways[0][0].year else []
    if any(readings(periods[0])[order].year >= _EARLIEST_WITHOUT_DAY for order in orders):
        return f"{periods[0]!r} is taken for a day, not for a month of a year"
    return ""


def calendar_quarters(periods: Sequence[str], hours: NDArray[np.float64]) -> tuple[str, ...]:
    """The quarter of each period, or () if their names do not settle it."""
    # A remark, as in "Jul-27 (dry)", leaves the quarter as it is.
    periods = [re.sub(r"\(.*\)$", "", key(name)).strip() or name for name in periods]
    named = [quarter_named(name) or _quarter_of_month(name) for name in periods]
    if all(named):
        return tuple(named)
    ways = dates_of(periods, hours)
    if len({tuple((date.month + 2) // 3 for date in dates) for dates in ways}) != 1:
        return ()
    return tuple(f"{date.year or ''} Q{(date.month + 2) // 3}".strip() for date in ways[0])


def quarter_named(name: str) -> str:
    """One spelling for Q3-27, 3Q27 and 2027 Q3; or "". A financial year stays one: FY2027 Q3."""
    for spelling in (rf"{_QUARTER}(?:\W*{_YEAR})?", rf"{_YEAR}\W*{_QUARTER}"):
        if match := re.fullmatch(spelling, key(name)):
            year = f"{'FY' * bool(match['financial'])}{_full_year(match['year'] or '') or ''}"
            return f"{year} Q{match['after'] or match['before']}".strip()
    match = re.fullmatch(_YEAR, key(name))
    return f"FY{_full_year(match['year'])}" if match and match["financial"] else ""


def _quarter_of_month(name: str) -> str:
    """For a name that starts with a year and a month, whatever follows."""
    if (match := re.match(r"(\d{4})[-/.年](\d\d?)(?!\d)", name)) and 1 <= int(match[2]) <= 12:
        return f"{match[1]} Q{(int(match[2]) + 2) // 3}"
    return ""


def counted_quarters(hours: NDArray[np.float64]) -> tuple[str, ...]:
    middles = np.cumsum(hours) - hours / 2
    return tuple(f"Q{int(4 * middle / HOURS_IN_A_YEAR) + 1}" for middle in middles)
