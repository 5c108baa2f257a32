"""Parts, stages, hooks, the registry and pipeline files."""
