"""Compiling and caching kernels, their vectors, and threads."""
