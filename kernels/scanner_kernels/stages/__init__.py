"""Define a stage, the map that it sees, and the table of cells that it runs on."""
