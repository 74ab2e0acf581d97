"""Compile a function of one cell for many cells. Nothing here knows of regimes, files or the console."""
