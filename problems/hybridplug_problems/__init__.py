"""The built-in problems: benchmark functions, 1D FWI and mine-water allocation."""
