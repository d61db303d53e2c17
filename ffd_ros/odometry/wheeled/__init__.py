"""Wheel odometry as a motion model."""
