"""Runs pymoo's algorithms inside a pipeline."""
