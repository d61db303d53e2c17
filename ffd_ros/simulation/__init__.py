"""Rendered scenes and simulated sensors, with their ground truth."""
