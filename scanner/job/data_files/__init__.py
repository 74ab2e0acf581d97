"""Read tables of values from lists, arrays and sheets."""
