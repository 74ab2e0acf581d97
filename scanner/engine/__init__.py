"""Run a job: cut it into tiles, hand them to devices or to a cluster, and store what comes back."""
