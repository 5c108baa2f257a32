"""The opening of `auto` for `least_squares`."""

from hybridplug_plugins.auto._descents import Descents, anywhere, partly_new


class FitSearch(Descents):
    """`gauss-newton` from the best point and then from new starts, while those pay.

    Without residuals its descents are those of `constrained-models`.
    """

    starts = (anywhere, partly_new)
