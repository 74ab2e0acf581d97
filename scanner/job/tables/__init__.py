"""Define and check each table of a job file."""
