"""Calibrations, lenses, rigs and poses, and the frame that a camera gives."""
