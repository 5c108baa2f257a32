"""What a column of a layer table or a log holds, and in what unit, going by its name."""

from __future__ import annotations

import re
from dataclasses import dataclass

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "cm": 0.01, "mm": 0.001}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_SPELLINGS = {
    r"[µμ]s(ec)?|usecs?|microseconds?|微秒": "us",
    r"msecs?|milliseconds?|毫秒": "ms",
    r"secs?|seconds?|秒": "s",
    r"kilomet(er|re)s?|千米|公里": "km",
    r"met(er|re)s?|米": "m",
    r"feet|foot|f": "ft",
    r"kms|kmps|kmpers": "km s",
    r"mps|mpers": "m s",
    r"fps|fts": "ft s",
    r"uspf|usft?": "us ft",
    r"uspm": "us m",
}
# Where a table has several, the earlier name of a set is the better column.
_DEPTHS = ("tvdss", "tvd", "depth", "dept", "z", "深度", "md")
_TIMES = {"twt", "twtt", "owt", "time", "times", "t", "tt", "时间", "双程时"}
_EDGES = {
    "thickness": {"thickness", "thick", "h", "dz", "isochron", "厚度"},
    "bottom": {"bottom", "base", "底深"},
    "top": {"top", "tops", "顶深"},
}
_VELOCITY = {"velocity", "velocities", "vel", "vp", "v", "c", "speed", "vint", "pvel", "速度"}
_KINDS = {
    "": {"error", "err", "std", "sd", "sigma", "uncertainty", "gradient", "grad", "ratio", "drho"}
    | {"correction", "elevation", "elev"},
    "shear velocity": {"vs", "shear", "svel", "vsh", "vsv", "dts", "dtsm", "横波速度"},
    "rms velocity": {"rms", "vrms", "nmo", "vnmo", "stack", "stacking", "vstack", "vstk"}
    | {"均方根速度", "叠加速度"},
    "average velocity": {"vavg", "vave", "vav", "平均速度"},
    "impedance": {"impedance", "ai", "ip", "zp", "imp", "波阻抗", "阻抗"},
    "density": {"density", "rho", "rhob", "rhoz", "dens", "den", "zden", "ρ", "密度"},
    "slowness": {"slowness", "sonic", "dt", "dtc", "dtco", "dtp", "ac", "声波时差"},
}
_QUALIFIERS = {
    "shear velocity": {"s", "sh", "sv", "swave", "transverse"},
    "average velocity": {"average", "avg", "ave", "mean"},
    "other velocity": {"phase", "group", "apparent", "replacement", "migration", "rayleigh"},
}


@dataclass(frozen=True)
class Column:
    """`kind` is "depth", "time", a key of `_KINDS`, "velocity", or "" for anything else."""

    index: int
    name: str
    kind: str
    edge: str = ""
    """For a depth or time: "top", "bottom" or "thickness" of a layer, or "" for a sample."""
    length: str | None = None
    time: str | None = None

    @property
    def words(self) -> set[str]:
        return set(_words(self.name))

    @property
    def rank(self) -> tuple[int, int]:
        """Lowest for the best of several columns that place the rows."""
        depth = next((n for n, word in enumerate(_DEPTHS) if word in self.words), 2)
        return ("top", "", "thickness", "bottom").index(self.edge), depth


def describe(index: int, name: str) -> Column:
    words = _words(name)
    length = next((word for word in words if word in METRES), None)
    # A lone s or ms is a unit only after the name: "S velocity" is a shear velocity.
    time = next((word for word in words[:0:-1] if word in SECONDS), None)
    named = set(words[: words.index(length)] if length else words)
    kind = next((kind for kind, known in _KINDS.items() if known & set(words)), None)
    edge = next((edge for edge, known in _EDGES.items() if known & set(words)), "")
    if kind == "impedance" and named & {"s", "elastic"}:
        kind = ""
    if kind is None and _VELOCITY & set(words) and not edge:
        kind = next((kind for kind, known in _QUALIFIERS.items() if known & named), "velocity")
        if "interval" in named and kind == "average velocity":
            kind = "velocity"
        if length is None and time == "ms":  # "vp_ms" means m/s
            length, time = "m", "s"
    if kind is None and ((_TIMES & set(words) and not length) or (edge and time and not length)):
        kind = "time"
    if kind is None:
        kind = "depth" if edge or set(_DEPTHS) & set(words) else ""
    if kind == "depth" and time and not length:
        kind = "time"
    return Column(index, name, kind, edge, length, time)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|TWT|OWT|RMS|MD|TVD)", " ", name).lower()
    spaced = re.sub(r"(?<=[a-z])(?=min|max)", " ", spaced)
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+", spaced):
        usual = (unit for spelling, unit in _SPELLINGS.items() if re.fullmatch(spelling, word))
        words += next(usual, word).split()
    return words
