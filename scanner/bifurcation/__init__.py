"""Fixed points, cycles and their bifurcations, from the map alone."""
