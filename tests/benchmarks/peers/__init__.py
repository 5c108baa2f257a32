"""Compares `auto` with other optimisers: `python -m tests.benchmarks.peers --help`."""
