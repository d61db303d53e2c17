"""The detector's settings for matching."""

from ffd_ros.detection.settings import DetectorSettings

#: Spread keypoints give fewer matches of descriptors than the strongest would, but better poses.
FOR_MATCHING = DetectorSettings(profile="matching", max_keypoints=1000, tau_lc=0.012, spread=True)
