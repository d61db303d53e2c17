"""Detecting, describing and matching, beside the peers."""
