"""Jobs: what to scan and what to draw, read from a file or given in Python."""
