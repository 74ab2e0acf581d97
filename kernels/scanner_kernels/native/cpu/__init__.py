"""Compile programs for a processor, with a cell in each vector lane."""
