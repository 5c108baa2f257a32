"""How well the data determines a fit's variables."""

from hybridplug._problem.points import Array
from hybridplug._search.search import Search


def fit_covariance(search: Search) -> tuple[Array | None, list[int]]:
    """The covariance in the unit box, None if the known points cannot tell; undetermined axes."""
    return None, []
