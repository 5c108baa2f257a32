"""Units as headings spell them: m³/d, 10⁴ t, 万吨, L s⁻¹, € per 1000 m3.

A general library of units reads "ML" and "t" but not 万吨 or 元/方, and it settles what must stay
open here, such as whose gallon is meant. A cubic metre of water counts as a tonne.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple, TypeVar

from hybridplug_problems.mine_water._model.names import HOURS_IN_A_YEAR
from hybridplug_problems.mine_water._reading.currencies import CURRENCIES, Currency

WATER, TIME, MONEY, ENERGY = "water", "time", "money", "energy"
HOURS_IN = {
    "second": 1 / 3600,
    "minute": 1 / 60,
    "hour": 1.0,
    "day": 24.0,
    "week": 168.0,
    "month": HOURS_IN_A_YEAR / 12,
    "quarter": HOURS_IN_A_YEAR / 4,
    "year": 1.0 * HOURS_IN_A_YEAR,
}
_T = TypeVar("_T")


def _by_word(table: dict[_T, str]) -> dict[str, _T]:
    return {word: value for value, words in table.items() for word in words.split()}


_TONNES = _by_word(
    {
        1.0: "t te tonne tonnen ton tonelada m3 cbm cum kl kilolitre kiloliter 吨 噸 方 立方 "
        "立方米 т м3 тонн",
        1e-3: "l litre liter litro kg kilogram 升 千克 公斤 л кг",
        1e3: "kt kilotonne megalitre megaliter dam3",
        1e6: "gigalitre gigaliter hm3",
        3.785411784e-3: "usgal usgallon",
        4.54609e-3: "impgal ukgal imperialgallon ukgallon",
        0.028316846592: "ft3",
        1233.48183754752: "acre-ft acre-feet acre-foot acreft acrefeet",
    }
)
_SPANS = _by_word(
    {
        "second": "s sec second 秒 с",
        "minute": "min minute 分钟 мин",
        "hour": "h hr hour std stunde stunden heure hora 时 小时 ч час",
        "day": "d day tag tage jour j dia día giorno 天 日 сут сутки день",
        "week": "wk week woche semaine semana 周",
        "month": "mo mon mth month monat mois mes mês 月 мес месяц",
        "quarter": "qtr quarter quartal trimestre 季 季度",
        "year": "a y yr year annum jahr an año ano anno 年 год",
        "period": "period 期",
    }
)
_SCALES = _by_word(
    {
        1e-2: "% percent pct",
        1e2: "hundred 百",
        1e3: "thousand thousands tsd tausend mille miles тыс 千 '000 '000s 000 000s",
        1e4: "万",
        1e6: "million millions mio млн 百万",
    }
)
_OTHERS = {
    **dict.fromkeys(["cent", "ct", "c", "¢", "pence", "fen", "分"], (MONEY, 0.01)),
    **dict.fromkeys(["money", "currency"], (MONEY, 1.0)),
    **dict.fromkeys(["kwh", "度", "千瓦时", "квтч"], (ENERGY, 1.0)),
    "mwh": (ENERGY, 1e3),
    "wh": (ENERGY, 1e-3),
}
_REWRITES = (
    (r"^(?:units?|单位|einheit|unité|unidad) *:? *|^(?:in|en) |[()\[\]]", ""),
    (r"\b(?:of )?water\b|\b(?:metric|average|avg|mean|total|delivered|treated)\b", ""),
    (r"cubic met(?:re|er)s?|cu\.? ?m\b|m\^3|kubikmeter", "m3"),
    (r"kw[ ·*]h", "kwh"),
    (r"^(?:cost|price)(?= per | ?/)", "money"),
    (r"\btp([hday])\b", r"t/\1"),
    (r"\bmld\b", "megalitre/d"),
    (r"\bus ?gpm\b", "usgal/min"),
    (r"\blps\b", "l/s"),
    (r"\b(?:daily|täglich|di[aá]ri[oa]s?|journalier|giornaliero|dziennie|dobowo|harian)\b", "/d"),
    (r"\b(?:monatlich|mensu[ae]l|mensal|mensile)\b", "/month"),
    (r"\bcu(?:bic|\.)? ?f(?:t|eet)\b", "ft3"),
    (r"^k(?=[€$£¥])", "1000 "),
    (r"\b(hour|week|month|quarter|year)ly\b", r"/\1"),
    (r"\bannual(?:ly)?\b", "/a"),
    (r"[ ·*.]+([^\W\d]+)\^?-1\b", r"/\1"),
    (r"[ ·*.]+m\^?-3\b", "/m3"),
    (r"(?:^| )(?:per|pro|par|por|je|an?|в) (?!\$)|每", "/"),
)
_UNSURE = re.compile(
    r"\b(?:gal|gallons?|gp[mhd]|mgd|cfs|bbl|barrels?|acre|ft3|feet|lbs?|[km]m3|ml|mt|tons?|tonnes?"
    r"|m3|litres?|liters?|kwh|kw|pesos?|rupees?|r[ou]+bles?|pounds?"
    r"|thousands?|millions?)\b|\bt ?/|[吨万亿]|суточ|立方|м3"
)
_BRACKETS = re.compile(r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_FULL_WIDTH = str.maketrans("（）【】［］", "()[][]")


class Unit(NamedTuple):
    """`scale` turns a figure into tonnes, hours, money or kWh, for each tonne or `span`."""

    scale: float = 1.0
    of: str = ""
    currency: Currency | None = None
    per_tonne: bool = False
    per_kwh: bool = False
    span: str = ""
    per_things: tuple[str, ...] = ()


def plain(text: str) -> str:
    text = re.sub(r"10([²³⁴⁵⁶])", r"10^\1", text)  # folding alone would make 10⁴ into 104
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = re.sub(r"\bM[Ll]\b", "megalitre", re.sub(r"\bG[Ll]\b", "gigalitre", text))
    return " ".join(text.casefold().split())


@lru_cache(maxsize=4096)
def parse(text: str) -> Unit | None:
    """None unless all of `text` is understood, but for what it counts by, as in L/person."""
    text = plain(text)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text).strip()
    top, *below = text.split("/")
    unit = _term(top)
    if unit is None or not text:
        return None
    for part in (part.strip() for one in below for part in re.split(r"[·*]", one)):
        divisor, span = _term(part), _word(part, _SPANS)
        if span and not unit.span:
            unit = unit._replace(span=span)
        elif divisor and divisor.of == WATER and not unit.per_tonne:
            unit = unit._replace(scale=unit.scale / divisor.scale, per_tonne=True)
        elif divisor and divisor.of == ENERGY and not unit.per_kwh:
            unit = unit._replace(scale=unit.scale / divisor.scale, per_kwh=True)
        elif divisor is None and part[:1].isalpha():
            unit = unit._replace(per_things=(*unit.per_things, part))
        else:
            return None
    return unit


def _term(text: str) -> Unit | None:
    """An optional power of ten, and an optional word."""
    text = text.strip()
    if (unit := _word_unit(text)) or not text:
        return unit or Unit()
    text = text.lstrip("x×* ")
    if power := re.match(r"(?:10\^|10\*\*|1e)(\d)(?!\d)", text):
        scale, rest = 10.0 ** int(power[1]), text[power.end() :]
    elif number := re.match(r"10*(?:[,. ']000)*(?![\d,.])", text):
        scale, rest = float(re.sub(r"\D", "", number[0])), text[number.end() :]
    elif word := max(filter(text.startswith, _SCALES), key=len, default=""):
        scale, rest = _SCALES[word], text[len(word) :]
    else:
        return None
    unit = _word_unit(rest) if rest.strip(" .") else Unit()
    return unit and unit._replace(scale=scale * unit.scale)


def _word_unit(text: str) -> Unit | None:
    if tonnes := _word(text, _TONNES):
        return Unit(tonnes, WATER)
    if (span := _word(text, _SPANS)) in HOURS_IN:
        return Unit(HOURS_IN[span], TIME)
    if currency := _word(text, CURRENCIES):
        return Unit(1.0, MONEY, currency)
    other = _word(text, _OTHERS)
    return Unit(other[1], other[0]) if other else None


def _word(text: str, table: dict[str, _T]) -> _T | None:
    word = re.sub(r"^de |[ .]", "", text.strip())
    return table.get(word) or (table.get(word.removesuffix("s")) if len(word) > 2 else None)


def span_named(text: str) -> str | None:
    return _word(re.sub(r"^(?:per |/|每)", "", plain(text)), _SPANS)


def names_a_unit(text: str) -> bool:
    """Whether `text`, which `parse` does not understand, holds the name of a unit all the same."""
    return bool(_UNSURE.search(plain(text))) and concentration(text) is None


def is_of_water(text: str) -> bool:
    unit = parse(text)
    return unit.of == WATER or bool(unit.span) if unit else names_a_unit(text)


def may_be_a_unit(text: str) -> bool:
    """Whether `text` is more like "truckloads", "af" or "104 m3" than like "forecast"."""
    text = re.sub(r"\b(?:19|20)\d\d(?:[-/]\d+)?\b|\b(?:new|old|net|est|max|min)\b", "", plain(text))
    text = text.strip(" .")
    if names_a_unit(text) or re.search(r"[$€£¥/\d%^]|\bper\b|[方升日天月年时秒千]", text):
        return True
    words = text.split()
    return any(_word(word, _TONNES) or _word(word, _SPANS) for word in words if len(word) > 2) or (
        len(words) == 1 and text.isascii() and (len(text) <= 3 or bool(re.search("[^s]s$", text)))
    )


def split(heading: str) -> tuple[str, list[str]]:
    """A heading without its brackets, and each item in them."""
    heading = heading.translate(_FULL_WIDTH)
    items = [item for text in _BRACKETS.findall(heading) for item in re.split(r", |[;，；]", text)]
    return " ".join(_BRACKETS.sub(" ", heading).split()), [i.strip() for i in items if i.strip()]


def split_bare(heading: str) -> tuple[str, list[str]]:
    """As `split`, also for a unit without brackets: "inflow, m3/d", "inflow/万t", "rate_t_h"."""
    name, items = split(heading)
    for gap in re.finditer(r"[ ,:_/，：]+|(?=每)", name):
        rest = name[gap.end() :].replace("_per_", "/").replace("_", "/")
        unit = parse(rest) or (parse(f"/{rest}") if gap[0] == "/" else None)
        if gap.start() and ((unit and not unit.per_things) or concentration(rest)):
            is_divisor = gap[0] == "/" and unit is not None and unit.of == TIME
            return name[: gap.start()], [*items, "/" * is_divisor + rest]
    return name, items


_CONCENTRATIONS = {
    "mass": _by_word(
        {
            1.0: "mg/l g/m3 ppm mg/dm3 毫克/升 мг/л",
            1e3: "g/l kg/m3 g/dm3 mg/ml 克/升 г/л",
            1e-3: "μg/l ug/l mcg/l ppb mg/m3 微克/升",
            1e-6: "ng/l",
        }
    ),
    "conductivity": _by_word({1.0: "μs/cm us/cm", 10.0: "ms/m", 1e3: "ms/cm ds/m", 1e4: "s/m"}),
    "moles": _by_word({1.0: "mmol/l mol/m3", 1e3: "mol/l", 1e-3: "μmol/l umol/l"}),
}


def concentration(text: str) -> tuple[str, float] | None:
    """The kind of an indicator's unit, and its size among units of that kind (mass in mg/L)."""
    word = re.sub(r"[ ·]l-1$", "/l", plain(text)).replace(" ", "")
    sizes = ((kind, units[word]) for kind, units in _CONCENTRATIONS.items() if word in units)
    return next(sizes, None)
