"""The opening of `auto` under constraints."""

from hybridplug_plugins.auto._descents import Descents, anywhere, partly_new


class ConstrainedSearch(Descents):
    """`constrained-models` from the best point and then from new starts, while those pay.

    Under `least_squares` its descents are those of `gauss-newton`.
    """

    # Constrained optima sit in corners, and a better one is often in a corner nearby.
    starts = (anywhere, partly_new)
