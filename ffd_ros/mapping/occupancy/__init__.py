"""The occupancy grid: from a keyframe's depths to its scan, and from all scans to cells."""
