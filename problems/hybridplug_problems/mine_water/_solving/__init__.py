"""From a site to a plan: exactly, by the nearest pool or by a heuristic."""
