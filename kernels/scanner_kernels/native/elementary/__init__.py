"""Compute the elementary functions from operations that IEEE 754 defines."""
