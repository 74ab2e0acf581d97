"""Classify what an orbit does in the long run.

A `Cell` goes through the stages that `schedule` lists. The transient is searched for cycles (`periodic`). If the orbit
reaches none, its exponents are estimated (`lyapunov`) within the subspace that it keeps to (`invariant`).
docs/methods.md gives the mathematics, and its sources.
"""
