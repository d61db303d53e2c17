"""Following points from frame to frame, and into a right image."""
