"""Telling text that speaks of a limit from a remark.

A plan that ignores a limit looks right and is wrong. So where a limit cannot be used, the reader
stops instead of passing it over with a note.
"""

from __future__ import annotations

import re
from difflib import get_close_matches
from functools import lru_cache

from hybridplug_problems.mine_water._model.names import key
from hybridplug_problems.mine_water._reading import units

AT_MOST, AT_LEAST = ("≤", "≦", "⩽", "<=", "=<"), ("≥", "≧", "⩾", ">=", "=>")
HOW_TO_MEND = (
    "nothing reads it. A rate belongs under 'min rate' or 'max rate' in the sheet pools, bought or "
    "limits, and a limit on quality under a heading such as 'pH max' in the sheet points."
)
HOW_TO_MARK = "If it is only a remark, put 'note:' in front of it."

_REMARK = r"(?:notes?|comments?|remarks?|备注)"
_ABOUT_A_LIMIT = rf"(?:{_REMARK}|reasons?|basis|ref|reference|description)"
_WORDS = (
    "m[aá]x m[ií]n mx mxa m[aá]xim(?:um|al|a)e? máximo m[ií]nim(?:um|al|a|o)e? cap capped ceiling "
    "l[ií]mit(?:e|ed|ing|ation)? capacit(?:y|ie|é) capacidade? quota threshold bound constraint "
    "restrict(?:ed|ion) allowance allowable permitted entitlement upper lower exceed(?:ed)? "
    "макс мин"
)
_PHRASES = r"\b(?:at most|at least|up to|more than|less than)\b"
# Written as one with another word, as in Qmax, minflow and Obergrenze.
_JOINED = (
    r"\bmax(?!imo\b|well)|(?<!\bcli)max\b|\bmin(?:rate|flow|draw|supply)|(?:rate|flow|\bph|\b[qv])"
    r"(?:min|cap)\b|\wlimit\b|(?:upper|lower)bound|grenz|höchst|mindest|kapazit|предел|лимит"
    r"|максим|миним|[上下]限|限[值额制量]|最[大小高低多少]|不[得能]?(?:超过|[大小高低]于)|能力|容量"
)
_LIMIT = re.compile(
    "|".join([rf"\b(?:{'|'.join(_WORDS.split())})s?\b", _PHRASES, _JOINED, *AT_MOST, *AT_LEAST])
)
# Where those words mean something else: minutes, places and money.
_NO_LIMIT = re.compile(
    r"(?:/|\bper |\bin |\b\d+ ?)min\b|\bmin ?(?:/ ?(?:d|day|cycle)\b|\^?[-−]1)|\bmins\b"
    r"|(?:time|duration|delay|interval)\W+min\b|(?:residence|retention|cycle|wash|cleaning) \(min\)"
    r"|\b(?:upper|lower) (?:dam|level|pit|pond|pool|reservoir|seam|shaft|sump|tank|zone)s?\b"
    r"|\bcap\W*(?:cost|ex|rock|lamp)s?\b|capacitor"
)
_OFTEN_MISSPELT = ("maximum", "minimum", "capacity", "limit", "limits")
_FIGURE = re.compile(r"(?<![\w.,/-])(\d[\d.,]*) ?([^\s,;()]*)")
_NO_AMOUNT = re.compile(r"(?:\b(?:rev|version|table|no|page)\W*\d+|20[1-9]\d)$")


def marked_remark(text: str) -> str:
    """What follows "note:", or "" if `text` is not marked in that way."""
    marked = re.match(rf"{_REMARK} ?:(.+)", key(text))
    return marked[1] if marked else ""


def is_remark_heading(heading: str) -> bool:
    return bool(marked_remark(heading) or re.fullmatch(_REMARK, key(units.split(heading)[0])))


@lru_cache(maxsize=4096)
def looks_like_a_limit(label: str) -> bool:
    """True for "Max flow", "permit cap" or "capcity"; false for "admin" or "notes on limits"."""
    name = key(units.split(label)[0])
    if re.search(rf"^{_REMARK}\b|\b{_ABOUT_A_LIMIT}$", name) or "(note)" in key(label):
        return False
    text = _NO_LIMIT.sub(" ", key(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label)))
    return bool(_LIMIT.search(text) or re.search(r"^[<>](?!\w+>)|^[^<]*>$|<$", name)) or any(
        word[0] == meant[0]
        for word in re.findall(r"[a-z]{4,}", text)
        for meant in get_close_matches(word, _OFTEN_MISSPELT, cutoff=0.8)
    )


def states_a_limit(title: str) -> bool:
    """True for "max rate: 10" or "at most 240 t/d"; false for "Table 3: limits for 2027"."""
    for figure in _FIGURE.finditer(text := key(title)) if looks_like_a_limit(title) else ():
        before, after = text[: figure.start()].strip(), figure[2].rstrip(".")
        if re.search(r"\b(?:in|per)$", before):  # a unit, as in "limits in 1000 m3"
            continue
        if after == "%" or units.is_of_water(after) or units.concentration(after):
            return True
        last_words = " ".join(before.split()[-2:])
        is_led_up_to = before.endswith((":", "=", ")")) or _LIMIT.search(last_words)
        if is_led_up_to and not after and not _NO_AMOUNT.search(text[: figure.end(1)]):
            return True
    return False
