"""Draw on top of a panel: bifurcation curves, the periods of regions, and the user's marks."""
