"""The trust-region search that `constrained-models` and `gauss-newton` share."""
