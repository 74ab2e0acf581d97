"""The HDF5 cube: its format, and how it is written and read."""
