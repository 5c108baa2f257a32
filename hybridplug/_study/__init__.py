"""Studies: algorithms × problems × seeds, their file and their statistics."""
