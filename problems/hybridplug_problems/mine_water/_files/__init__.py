"""Site files in, plans out."""
