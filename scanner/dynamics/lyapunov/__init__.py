"""Estimate Lyapunov exponents, and classify the orbits that reach no cycle."""
