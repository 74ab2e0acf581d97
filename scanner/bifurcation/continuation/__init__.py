"""Follow a curve of zeros, and notice where it meets a bifurcation or ends."""
