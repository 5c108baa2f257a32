"""What the user gave: variables, a goal, limits and a function."""
