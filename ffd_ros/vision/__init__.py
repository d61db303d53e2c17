"""Cameras, tracking, stereo, descriptors, drawing and image sources, on OpenCV. No ROS."""
