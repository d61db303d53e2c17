"""The wheels and the base of a recording."""
