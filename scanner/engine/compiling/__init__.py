"""Compile the stages of a map or the step of a large system, and keep the code."""
