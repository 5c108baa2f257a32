"""The opening of `auto` for `least_squares`."""

from hybridplug_plugins.auto.constrained import ConstrainedSearch


class FitSearch(ConstrainedSearch):
    """`gauss-newton` from the best point and then from new starts, while those pay.

    Without residuals its descents are those of `constrained-models`.
    """
