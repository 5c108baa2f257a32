"""What the user gave: variables, outputs, a function or a program, and its identity."""
