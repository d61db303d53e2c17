"""Odometry beside ORB-SLAM3, and under strain."""
