"""Compare `auto` with other optimisers. Runs are kept in .peer_cache: delete it to start anew.

The area is a mean over 31 budgets, from 1 to 1,000 calls per variable. Instance 1 served to choose
how `auto` opens in 20 variables, so the manual gives `--dims 20 --instances 4` for that case.
Among the distorted suites, the plateaus are a factor of 1.5 apart, and IPOP is shown 1e30 for NaN.
"""

import argparse
import sys
from importlib.util import find_spec

from . import cache, report
from .solvers import PEERS, hybrid
from .suites import SUITES


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.peers", description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=["bbob"])
    parser.add_argument("--dims", nargs="+", type=int, default=[2, 5, 10, 20])
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument(
        "--run",
        nargs="*",
        choices=[*PEERS, "auto"],
        default=[*PEERS, "auto"],
        help="the solvers whose missing runs are made (default all); the rest show what is stored",
    )
    parser.add_argument("--losses", action="store_true", help="list where a peer is ahead")
    parser.add_argument("--plot", metavar="FILE", help="draw the curves")
    options = parser.parse_args()
    if find_spec("ioh") is None:
        parser.error("this needs the package ioh: pip install -e '.[bench]'")

    columns = [(suite, dim) for suite in options.suites for dim in options.dims]
    results = {}
    for name, (label, package, solver) in {
        **PEERS,
        "auto": ("auto", "hybridplug", hybrid("auto")),
    }.items():
        runs_now = name in options.run
        if runs_now and find_spec(package) is None:
            print(f"{label}: {package} is not installed, so only stored runs show", file=sys.stderr)
            runs_now = False
        key = cache.own_key(name) if name == "auto" else name
        results[label] = {}
        for column in columns:
            if runs_now:
                print(f"{label}, {report.title(column)}", file=sys.stderr)
            results[label][column] = cache.runs(
                key, solver if runs_now else None, *column, options.instances
            )
    report.print_summary(results, columns, len(options.instances))
    if options.losses:
        print()
        report.print_losses(results, columns)
    if options.plot:
        report.plot(results, columns, options.plot)


if __name__ == "__main__":
    main()
