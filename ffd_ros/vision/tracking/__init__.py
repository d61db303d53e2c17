"""Following keypoints from frame to frame."""
