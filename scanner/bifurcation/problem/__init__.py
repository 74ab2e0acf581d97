"""Pose the problem of an analysis: the family of maps, its domain, and the seeds that a scan gives."""
