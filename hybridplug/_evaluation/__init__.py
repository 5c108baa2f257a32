"""Calling the objective: in this process, in workers, on a cluster, or as an external program."""
