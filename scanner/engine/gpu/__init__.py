"""Run our own kernels on an NVIDIA GPU."""
