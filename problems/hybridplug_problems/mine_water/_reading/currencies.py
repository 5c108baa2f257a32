"""Currencies as planners write them. A sign such as $ is never turned into a code."""

from __future__ import annotations

import re
from typing import NamedTuple

from hybridplug_problems.mine_water._model.names import key


class Currency(NamedTuple):
    """The label under which costs are reported, and the ISO codes that it may stand for."""

    label: str
    codes: frozenset[str]


_DOLLARS = "USD AUD CAD NZD SGD HKD TWD NAD ZWL FJD GYD JMD SRD TTD BZD BND LRD SBD"
_PESOS = "MXN CLP COP ARS UYU DOP"
# Spellings that are kept as they were written, and their codes.
_KEPT = {
    "$": f"{_DOLLARS} {_PESOS} BRL NIO",
    "dollar dollars": _DOLLARS,
    "peso pesos": f"{_PESOS} PHP",
    "¥": "CNY JPY",
    "£": "GBP EGP SDG SSP SYP LBP",
    "kr krona kronor krone kroner": "SEK NOK DKK ISK",
    "rs ₨ rupee rupees": "INR PKR LKR NPR",
    "₩": "KRW KPW",
    "fr franc francs": "CHF XOF XAF CDF GNF",
    "a$ $a": "AUD",
    "c$": "CAD NIO",
    "can$ cdn$ $c $can $cdn": "CAD",
    "r$": "BRL",
    "s$": "SGD",
    "n$": "NAD",
    "nt$": "TWD",
    "mex$": "MXN",
    "u$s": "USD",
    "e£": "EGP",
    "sterling": "GBP",
    "skr": "SEK",
    "nkr": "NOK",
    "dkr": "DKK",
    "r": "ZAR",
    "rp": "IDR",
    "kč": "CZK",
    "₱": "PHP",
    "₺": "TRY",
    "₴": "UAH",
    "₸": "KZT",
    "₮": "MNT",
    "₫": "VND",
    "₦": "NGN",
}
# Spellings that are reported by the first of their codes.
_TRANSLATED = {
    "rmb yuan 人民币": "CNY",
    "元": "CNY TWD HKD",
    "yen 円": "JPY",
    "€ euro": "EUR",
    "₹": "INR",
    "₽ руб": "RUB",
    "zł": "PLN",
    "rand": "ZAR",
}
_WITHOUT_A_SIGN = "PEN BWP GHS ZMW PGK"


def _by_spelling() -> dict[str, Currency]:
    found: dict[str, Currency] = {}
    for codes in [*_KEPT.values(), *_TRANSLATED.values(), _WITHOUT_A_SIGN]:
        found |= {code.lower(): Currency(code, frozenset([code])) for code in codes.split()}
    for sign in "$¥£":  # as in AU$, AUD$, $AU and $AUD
        for code in _KEPT[sign].split():
            for letters in (code.lower(), code[:2].lower()):
                for spelling in (letters + sign, sign + letters):
                    found[spelling] = Currency(spelling, frozenset([code]))
    for spellings, codes in (_KEPT | _TRANSLATED).items():
        for spelling in spellings.split():
            label = spelling if spellings in _KEPT else codes.split()[0]
            found[spelling] = Currency(label, frozenset(codes.split()))
    return found


CURRENCIES = _by_spelling()


def stated(text: str) -> Currency:
    """The setting 'currency', which may be worded freely: "AUD ($)" or "Australian dollars"."""
    words = re.findall(r"[^\s().,]+", re.sub("pounds?", "£", key(text)))
    named = [CURRENCIES[word].codes for word in words if word in CURRENCIES]
    return Currency(text, frozenset.intersection(*named) if named else frozenset())


def as_written(currency: Currency, text: str) -> Currency:
    """With the capitals and blanks that its label has in `text`. A code stays in capitals."""
    written = re.search(" ?".join(map(re.escape, currency.label)), text, re.IGNORECASE)
    is_code = currency.label in currency.codes
    return currency._replace(label=written[0]) if written and not is_code else currency
