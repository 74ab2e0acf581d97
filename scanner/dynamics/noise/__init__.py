"""Follow orbits under noise. They have no cycles, so a short schedule of the usual stages serves them."""
