"""Consensus regression (Rivest, Duchesne, Nicosia and Fortin, 2016)."""
