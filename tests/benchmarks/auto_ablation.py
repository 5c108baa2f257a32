"""What `auto` loses on BBOB when one of its pieces is taken out.

python -m tests.benchmarks.auto_ablation [--dims 2 5] [--instances 1 2 3]
"""

import argparse
from dataclasses import replace

from hybridplug import Hybrid, preset
from hybridplug_plugins.auto import (
    Evolution,
    LocalFirst,
)
from tests.benchmarks.peers import cache, report
from tests.benchmarks.peers.solvers import hybrid


def variants():
    (auto,) = preset("auto").stages
    rambles, models, evolution, restarts, hops = auto.reserves

    def with_reserves(*reserves, **changes):
        return [replace(auto, reserves=(rambles, *reserves), **changes)]

    return {
        "auto": [auto],
        "no opening": [replace(auto, opening=None)],
        "no moves": [
            replace(auto, opening=replace(auto.opening, moves=None), reserves=auto.reserves[1:])
        ],
        "no models at all": with_reserves(evolution, restarts, hops, opening=LocalFirst()),
        "no models": with_reserves(evolution, restarts, hops),
        "no evolution": with_reserves(models, restarts, hops),
        "no restarts": with_reserves(models, evolution, hops),
        "no surrogate": with_reserves(models, Evolution(surrogate=False), restarts, hops),
        "no mirroring": with_reserves(models, Evolution(mirrored=False), restarts, hops),
        "equal shares": [replace(auto, adaptive=False)],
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
