"""`make bench-arm`: instructions and cycles on a Cortex-A76, by a model."""
