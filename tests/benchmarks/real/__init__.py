"""Compares `auto` with other optimisers on real problems: `python -m tests.benchmarks.real -h`."""
