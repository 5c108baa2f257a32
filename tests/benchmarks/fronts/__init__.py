"""Compares optimisers on two or three objectives: `python -m tests.benchmarks.fronts -h`."""
