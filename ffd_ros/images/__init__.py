"""Pixels: checks, encodings, range, masks and drawing."""
