"""Translate each primitive of JAX into the intermediate form."""
