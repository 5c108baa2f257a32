"""What `auto` loses on BBOB when one of its pieces is taken out.

python -m tests.benchmarks.auto_ablation [--dims 2 5] [--instances 1 2 3]
"""

import argparse

from hybridplug import Hybrid
from hybridplug_plugins.auto import Evolution, Hops, LocalFirst, Portfolio, Restarts
from tests.benchmarks.peers import cache, report
from tests.benchmarks.peers.solvers import hybrid


def variants():
    opening = LocalFirst(share=1)
    strategies = {
        "evolution": Evolution(),
        "restarts": Restarts(),
        "hops": Hops(),
    }

    def changed(**changes):
        return [opening, Portfolio([s for s in (strategies | changes).values() if s])]

    return {
        "auto": [opening, Portfolio()],
        "no local-first": [Portfolio()],
        "no separability test": [LocalFirst(share=1, separability=False), Portfolio()],
        **{f"no {name}": changed(**{name: None}) for name in ("evolution", "restarts")},
        "no surrogate": changed(evolution=Evolution(surrogate=False)),
        "no mirroring": changed(evolution=Evolution(mirrored=False)),
        "equal shares": [opening, Portfolio(adaptive=False)],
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
