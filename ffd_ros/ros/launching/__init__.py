"""What the launch files share. Nothing here may import OpenCV or Numba."""
