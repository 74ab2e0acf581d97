"""Style a page, lay its panels out, and save it."""
