"""What a column of a table or a curve of a log holds, going by its name and its unit together."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "cm": 0.01, "mm": 0.001}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
MEANS = ("rms velocity", "average velocity")
# What each kind of column serves as.
ROLES = dict.fromkeys(("velocity", "slowness", *MEANS), "velocity") | {
    kind: kind for kind in ("density", "impedance", "depth", "time")
}
# What the unit may measure in each role. Any unit will do for a density or an impedance.
FITTING_UNITS = {
    "velocity": ("", "velocity", "slowness"),
    "density": ("", "density", "unknown"),
    "impedance": ("", "density", "velocity", "slowness", "unknown"),
    "depth": ("", "depth"),
    "time": ("", "time"),
}

_SPELLINGS = {
    r"(â?[μu]|micro)s(ec(ond)?s?)?|微秒|мкс": "us",
    r"msecs?|millis\w*|毫秒": "ms",
    r"secs?|seconds?|秒": "s",
    r"kilomet(er|re)s?|千米|公里": "km",
    r"met(er|re)s?|mtrs?|米|м|мете?р": "m",
    r"feet|foot|f": "ft",
    r"kms|kmps|kmpers": "km s",
    r"mps|mpers": "m s",
    r"fps|fts": "ft s",
    r"usp?ft?": "us ft",
    r"usp?m": "us m",
    r"per": "",
}
_DENSITY_UNIT = r"(m?gm?|gr|kg?|t|lb[sm]?) (c|cc|cm|m|ml|ft|l)|gm?cc|gcm|kgm"
_OTHER_UNIT = re.compile(
    r"%|(?<![a-z])([a-z]{1,2}\d?/[a-z]|ohm|(l?pu|decp?|frac|g?api|mv|pp[mg]|deg[cf]?)\b)|\(in\)"
)

# Where a table has several, the earlier is the better column.
_DEPTHS = ("tvd ?m?ss|sstvd|tvd ?msl", "tvd(kb|rkb|rt)?", "depth|dept|tdep|z|深度", "md")
_EDGES = {
    "thickness": "thickness|thick|h|dz|isochron|厚度",
    "bottom": "bottom|base|底深",
    "top": "tops?|顶深",
}
_ONE_WAY = "owtt?|one ?way"
_SEISMIC_TIME = f"twtt?|two ?way|双程时|{_ONE_WAY}"
_SHEAR = r"vs[hv]?|shear|svel|s ?wave|s sonic|flexural|dts\w*|dt[0-9lqrt]s|dt(xx|yy)|横波速度"
# The first that fits counts. Each kind has its usual names, and then its rarer ones.
_NAMES = {
    "rms velocity": ("v?rms|v?nmo|v?stack|stacking|vstk|均方根速度|叠加速度",),
    "average velocity": ("vav[ge]?|平均速度",),
    "impedance": ("impedance|ai|波阻抗|阻抗", "ip|zp|[ap]?imp"),
    "density": (
        "density|rho[bz]?|dens?|zden|ρ|密度",
        "rho[8cim]|rhob[a-z]+|[hn]rhob?|hrom|nrhb|[ahz]dens?|zdnc|denb|dldn|robb|sbd|bdcf?m",
    ),
    "slowness": (
        "slowness|sonic|dt(?![12])|dtco?|dt4?p|ac|声波时差",
        "dtc[a-z]+|dt(l[cfn]?|[rt]p|bc|ed?)|dt24[a-z]*|ac(tc|co|l)|soni?|delta ?t|psonic",
    ),
    "velocity": ("velocity|velocities|vp|pvel|速度", "velp|vcomp"),
}
_VAGUE_VELOCITY = r"vel|vint|speed|^(layer |p |int\w* )?v|^c(?![1-9])"
# These tell the kind of a curve whose name is unknown, if its unit is of that kind too.
_HINTS = {
    "slowness": "sonic|acoustic|compressional|p ?wave|transit|travel|delta ?t|dtc?o?(?![12])",
    "velocity": "velocity|compressional|p ?wave|vp|v|c",
    "density": "density",
}
# These tell it also without a unit.
_PHRASES = {
    "slowness": "slowness|(sonic|acoustic|interval) (transit|travel) time",
    "density": "bulk density",
    "impedance": "(acoustic|p|p wave) impedance",
}
_QUALIFIERS = {
    "rms velocity": "rms|nmo|stacking",
    "average velocity": "average|avg|ave|mean",
    "other velocity": "phase|group|apparent|replacement|migration|rayleigh",
}
# Words that rule a column out.
_NO_MEASUREMENT = "err(or)?|sigma|uncertainty|grad(ient)?|ratio|correction|elev(ation)?"
_NOT_OF_THE_ROCK = (
    "porosity|por|phi|volume|vol|clay|vcl|matrix|ma|grain|mud|fluid|fl|stoneley|st|tube|casing"
    "|cement|cable|logging|elapsed|clock|integrated|rop|penetration|drift|residual|diff(erence)?"
    "|elastic|quality|qc|flag|coherence|semblance|temp(erature)?|gamma|caliper"
    r"|dt(ma\w*|mud|m[nx]?|f[a-z]*|w)|rho(ma\w*|[fg][a-z]*|w)|rh[gm][af]|drho|delta rho|ecd"
)
_NOT_IF_DESCRIBED = "water|oil|gas|minimum|maximum|apparent|equivalent|propagation"
# Beside a known name, these outweigh the rest of a description: "bulk density, mud corrected".
_AFFIRMING = f"bulk|rho[bz]|compressional|dtco|corrected|compensated|calibrated|{_SEISMIC_TIME}"
_EDITED = "ed|edit(ed)?|despiked?|dsp|final|spliced|merged"


class Naming(IntEnum):
    """How surely a name says what a column holds. The lowest is the best."""

    PICKED = 0
    EDITED = 1
    USUAL = 2
    RARE = 3
    VAGUE = 4


class Unit(NamedTuple):
    """`measures` is a kind of column, "other", "unknown", or "" if no unit is given."""

    measures: str = ""
    length: str | None = None
    time: str | None = None


@dataclass(frozen=True)
class Column:
    """`kind` is a key of `ROLES`, "shear velocity", "other velocity", or "" for anything else."""

    index: int
    name: str
    kind: str
    unit: Unit
    naming: Naming = Naming.USUAL
    edge: str = ""
    """For a depth or time: "top", "bottom" or "thickness" of a layer, or "" for a sample."""
    one_way: bool = False

    @property
    def words(self) -> set[str]:
        return set(_words(self.name))

    @property
    def datum(self) -> str:
        """For a depth: "tvdss" (from sea level), "tvd" (vertical), "depth" or "md" (measured)."""
        found = (n for n, names in enumerate(_DEPTHS) if _has(names, self.name))
        return ("tvdss", "tvd", "depth", "md")[next(found, 2)]

    @property
    def rank(self) -> tuple[int, int, int]:
        """Lowest for the best of several columns that place the rows."""
        edge = ("top", "", "thickness", "bottom").index(self.edge)
        return edge, ("tvdss", "tvd", "depth", "md").index(self.datum), self.naming


def describe(index: int, name: str, unit: Unit | None = None, about: str = "") -> Column:
    """A table's `name` holds its unit. A LAS curve has a `unit` and a description, `about`."""
    in_las, label = unit is not None, name
    if unit is None:  # The first word is never a unit: "S velocity" is a shear velocity.
        unit = unit_in(re.sub(r"^[\W_]*[^\W_]+/?", "", _spaced(name)))
    else:
        name = name.partition(" (")[0]
    said = f"{name}, {about}"
    kind, naming = _kind(name, said, unit)
    edge = next((edge for edge, names in _EDGES.items() if _has(names, name) and not in_las), "")
    if edge and (not kind or (kind == "velocity" and unit.measures != "velocity")):
        kind, naming = "time" if unit.measures == "time" else "depth", Naming.USUAL
    if kind == "depth" and unit.measures == "time":
        kind = "time"
    if kind == "velocity" and not in_las and unit.measures in ("depth", "time"):
        # "vp_ms" means m/s, and "vp_km" km/s.
        length = unit.length or ("m" if unit.time == "ms" else None)
        unit = Unit("velocity", length, "s") if length else Unit()
    if kind == "slowness" and unit in (Unit("unknown"), Unit("time", None, "us")):
        unit = Unit()
    if kind in ("velocity", "slowness") and unit.measures in ("velocity", "slowness"):
        kind = unit.measures
    if kind in ROLES and (
        (edge and kind == "velocity") or not _is_real(kind, naming, name, about, unit)
    ):
        kind = ""
    elif kind in ("velocity", "slowness", "impedance"):
        kind = _wave(kind, name, about, unit)
    return Column(index, label, kind, unit, naming, edge, _has(_ONE_WAY, said))


def unit_in(text: str) -> Unit:
    words = _words(text)
    if _has(_DENSITY_UNIT, " ".join(words)):
        return Unit("density")
    for above, below in reversed(list(pairwise(words))):
        if above in METRES and below in SECONDS:
            return Unit("velocity", above, below)
        if above in SECONDS and below in METRES:
            return Unit("slowness", below, above)
    if _OTHER_UNIT.search(text.lower()):
        return Unit("other")
    if length := next((word for word in words if word in METRES), None):
        return Unit("depth", length)
    time = next((word for word in reversed(words) if word in SECONDS), None)
    return Unit("time", None, time) if time else Unit()


def _kind(name: str, said: str, unit: Unit) -> tuple[str, Naming]:
    """By the name if it is a known one, and else by all that is `said` of the column."""
    if _has(_SHEAR, name):
        return "shear velocity" if unit.measures != "other" else "", Naming.USUAL
    for kind, known in _NAMES.items():
        if _has(known[0], name) and _has(_EDITED, said):
            return kind, Naming.EDITED
        if _has("|".join(known), name):
            more = [word for word in _words(name) if not unit_in(word).measures and len(word) > 2]
            more = [word for word in more if not _has(f"{known[0]}|bulk|wave|gcc", word)]
            return kind, Naming.USUAL if _has(known[0], name) and not more else Naming.RARE
    if _has(_VAGUE_VELOCITY, name):
        return "velocity", Naming.VAGUE
    if unit.measures in _HINTS and _has(_HINTS[unit.measures], said):
        return unit.measures, Naming.VAGUE
    if told := next((kind for kind, phrase in _PHRASES.items() if _has(phrase, said)), None):
        return told, Naming.VAGUE
    timed = _has(_SEISMIC_TIME, said if unit.time else name) or _has("times?|tt?|时间", name)
    if timed and not unit.length:  # an integrated sonic counts from the top of its log
        sure = _has(_SEISMIC_TIME, said) and not _has("integrated|itt|tti", said)
        return "time", Naming.USUAL if sure else Naming.VAGUE
    return "depth" if _has("|".join(_DEPTHS), name) else "", Naming.USUAL


def _is_real(kind: str, naming: Naming, name: str, about: str, unit: Unit) -> bool:
    """False for a column that merely looks like its kind."""
    if unit.measures not in FITTING_UNITS[ROLES[kind]] or _has(_NO_MEASUREMENT, name):
        return False
    if kind == "depth":
        return True
    if _has(f"{_NOT_OF_THE_ROCK}|std|sd", name):
        return False
    known = kind == "time" or naming < Naming.VAGUE
    against = f"{_NO_MEASUREMENT}|{_NOT_OF_THE_ROCK}|{_NOT_IF_DESCRIBED}"
    return (known and _has(_AFFIRMING, f"{name}, {about}")) or not _has(against, about)


def _wave(kind: str, name: str, about: str, unit: Unit) -> str:
    """The kind again, unless it is of other waves than the P waves within each layer."""
    words = _words(name)
    lone_s = words.count("s") > (unit.time == "s" and unit.length in words)
    shear = _has(_SHEAR, about) and not _has("compressional|p ?wave", about)
    if kind == "impedance":  # whose unit holds an s too
        lone_s = "s" in words[:2]
    if shear or lone_s or _has("sh|sv|transverse", name):
        return "" if kind == "impedance" else "shear velocity"
    said = f"{name}, {about}"
    other = next((other for other, known in _QUALIFIERS.items() if _has(known, said)), kind)
    interval = other == "average velocity" and _has("interval", said)
    return other if kind == "velocity" and not interval else kind


def _has(pattern: str, text: str) -> bool:
    """Whether whole words of the text fit the pattern. Digits may follow them."""
    plain = re.sub(r"[\W_]+", " ", _spaced(text)).strip()
    return bool(re.search(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", plain))


def _spaced(name: str) -> str:
    """In lower case, with words such as TopTime and vmin taken apart. uSec stays whole."""
    name = re.sub(r"(?<![a-zA-Z])([um])Sec", r"\1sec", unicodedata.normalize("NFKC", name))
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|TWT|OWT|RMS|MD|TVD)", " ", name).lower()
    return re.sub(r"(?<=[a-z])(?=min|max)", " ", name)


def _words(name: str) -> list[str]:
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", _spaced(name)):
        usual = (unit for spelling, unit in _SPELLINGS.items() if re.fullmatch(spelling, word))
        words += next(usual, word).split()
    return words
