"""Chaos control: state feedback, hybrid control and OGY."""
