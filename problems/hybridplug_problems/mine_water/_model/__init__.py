"""A site, the equations that it sets, and the check of a plan against it."""
