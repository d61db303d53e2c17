"""Maps: placing images, wrong places, loops, and a large map."""
