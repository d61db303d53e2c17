"""Metric landmarks and motion from a rectified stereo pair."""
