"""What the launch files and ffd_rviz start. Only actions.py imports `launch`.

Nothing here may import Numba, which is slow to load, or OpenCV, whose Qt would break RViz's.
"""
