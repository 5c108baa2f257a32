"""External programs, and the problem files that describe them."""
