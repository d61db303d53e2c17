"""Orientation, descriptors and matching."""
