"""Write each section of a report."""
