"""Fit the work to a device: its pace, its tiles and its memory."""
