"""Find the branches and the bifurcation points along one axis."""
