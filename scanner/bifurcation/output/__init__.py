"""Turn what an analysis has found into records and tables."""
