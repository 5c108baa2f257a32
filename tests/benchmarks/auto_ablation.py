"""What `auto` loses on BBOB when one of its pieces is taken out.

python -m tests.benchmarks.auto_ablation [--dims 2 5] [--instances 1 2 3]
"""

import argparse

from hybridplug import Hybrid
from hybridplug_plugins.auto import (
    Evolution,
    Hops,
    LocalFirst,
    Models,
    Opening,
    Portfolio,
    Restarts,
)
from tests.benchmarks.peers import cache, report
from tests.benchmarks.peers.solvers import hybrid


def variants():
    opening = Opening(share=1)
    strategies = {"models": Models(), "evolution": Evolution(), "restarts": Restarts()}

    def portfolio(adaptive=True, **changes):
        kept = [strategy for strategy in (strategies | changes).values() if strategy]
        return Portfolio([*kept, Hops()], adaptive=adaptive)

    return {
        "auto": [opening, portfolio()],
        "no opening": [portfolio()],
        "no models at all": [LocalFirst(share=1), portfolio(models=None)],
        **{f"no {name}": [opening, portfolio(**{name: None})] for name in strategies},
        "no surrogate": [opening, portfolio(evolution=Evolution(surrogate=False))],
        "no mirroring": [opening, portfolio(evolution=Evolution(mirrored=False))],
        "equal shares": [opening, portfolio(adaptive=False)],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", nargs="+", type=int, default=[5])
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--suites", nargs="+", default=["bbob"])
    options = parser.parse_args()
    columns = [(suite, dim) for suite in options.suites for dim in options.dims]
    results = {
        name: {
            column: cache.runs(
                cache.own_key(name), hybrid(Hybrid(stages=stages)), *column, options.instances
            )
            for column in columns
        }
        for name, stages in variants().items()
    }
    report.print_summary(results, columns, len(options.instances))


if __name__ == "__main__":
    main()
