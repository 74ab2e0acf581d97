"""Provide the linear algebra and the random numbers of one cell, with the same bits on every device."""
