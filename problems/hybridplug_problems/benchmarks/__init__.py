"""The twelve benchmark functions of the PSO-Kmeans-ANMS paper. Get them with `get_problem`."""
