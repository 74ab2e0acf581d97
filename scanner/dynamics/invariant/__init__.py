"""Find the invariant sets that an orbit keeps to: subspaces, counters and circles."""
