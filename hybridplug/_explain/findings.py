"""What `explain` returns, and its pieces as plain data."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from hybridplug._base.display import Section, as_html, as_text
from hybridplug._base.text import plain
from hybridplug._problem.points import Array

FORMAT_VERSION = 1


class Leeway(NamedTuple):
    """How far one variable can move while the others stay."""

    low: float
    high: float
    below: str | None
    above: str | None
    """What stops it on each side. None if the calls cannot tell; that end is then its own value."""


class Slice(NamedTuple):
    """The estimated objective along one variable, through the best point."""

    x: Array
    f: Array
    error: Array
    """Two standard errors."""
    feasible: Any


class Alternative(NamedTuple):
    """One call that was made."""

    x: dict[str, Any]
    f: float
    feasible: bool


class Option(NamedTuple):
    n_calls: int
    best: Alternative | None
    """None if no call with it gave a valid value."""


class Rate(NamedTuple):
    """On a front, the change of one objective for each unit by which another is raised."""

    of: str
    per: str
    where: str
    value: float
    error: float


class Fit(NamedTuple):
    residuals: Array
    """Without their weights."""
    data: Array | None
    model: Array | None
    standard_errors: dict[str, float]
    correlations: Array | None
    """With a row and a column for each name of `standard_errors`."""


@dataclass(eq=False, repr=False)
class Explanation:
    """What the calls say about a run's design. Printed, it says so in words and tables."""

    verdict: str
    advice: str
    prices: dict[str, float] = field(default_factory=dict)
    price_errors: dict[str, float] = field(default_factory=dict)
    importance: dict[str, float] = field(default_factory=dict)
    importance_errors: dict[str, float] = field(default_factory=dict)
    leeway: dict[str, Leeway] = field(default_factory=dict)
    slices: dict[str, Slice] = field(default_factory=dict)
    alternatives: list[Alternative] = field(default_factory=list)
    options: dict[str, dict[Any, Option]] = field(default_factory=dict)
    fit: Fit | None = None
    rates: list[Rate] = field(default_factory=list)
    along_front: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """What the calls cannot tell, each with the reason."""
    sections: list[Section] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """As plain data that `json.dumps` takes."""
        names = (one.name for one in fields(self) if one.name != "sections")
        return {"format_version": FORMAT_VERSION} | {k: _data(getattr(self, k)) for k in names}

    def __repr__(self) -> str:
        return as_text(self.sections)

    def _repr_html_(self) -> str:
        return as_html(self.sections)


def _data(value: Any) -> Any:
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, dict):
        return {str(key): _data(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_data, value))
    own = plain(value)
    return own if isinstance(own, int | float | str | list | None) else str(own)
