"""Compile with XLA, and hold what it compiles against a plain evaluation."""
