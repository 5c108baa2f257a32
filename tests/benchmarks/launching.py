"""Starts a comparison with other optimisers."""

import sys

from threadpoolctl import threadpool_limits


def launch(main):
    try:
        with threadpool_limits(1):
            main()
    except ModuleNotFoundError as error:
        sys.exit(f"This needs the package {error.name}: pip install -e '.[bench]'")
