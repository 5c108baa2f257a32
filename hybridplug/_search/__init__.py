"""What a part sees, and the one door to the objective."""
