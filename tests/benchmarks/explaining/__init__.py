"""How far the explanations of runs on real problems can be trusted."""
