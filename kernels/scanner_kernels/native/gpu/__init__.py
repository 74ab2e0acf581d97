"""Compile programs for an NVIDIA GPU, with a cell in each thread, and launch them."""
