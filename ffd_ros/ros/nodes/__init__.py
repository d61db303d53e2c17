"""The nodes, which are only wiring."""
