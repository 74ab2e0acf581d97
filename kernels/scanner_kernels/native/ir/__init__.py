"""Define the intermediate form, which is a program on the scalars of one cell."""
