"""The files that ROS, Kalibr, OpenCV and the public data sets keep calibrations in."""
