"""Compile with XLA, and check what it compiles against a plain evaluation."""
