"""The camera's motion, from tracks with depth."""
