"""Tell the attractors of one map apart."""
