"""Find the bifurcation curves over two axes."""
