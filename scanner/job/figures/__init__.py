"""Define what a job can ask to be drawn."""
