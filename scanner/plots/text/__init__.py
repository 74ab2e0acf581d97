"""Measure, fit and write the text of a figure."""
