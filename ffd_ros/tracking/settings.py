"""The tracker's settings."""

import dataclasses
from typing import Any

from ffd_ros.detection.settings import DetectorSettings
from ffd_ros.settings import Settings, setting


def _detectors(name: str, default: Any = None) -> Any:
    """One of the detector's settings, with another default if one is given."""
    spec = DetectorSettings.specs()[name]
    value = spec.default if default is None else default
    return setting(value, spec.description, spec.limits, spec.choices)


@dataclasses.dataclass(frozen=True)
class TrackerSettings(Settings):
    """How tracks are followed, and the detector that seeds them."""

    max_tracks: int = setting(300, "Tracks to keep up", (10, 5000))
    min_distance: float = setting(15.0, "Pixels between a new track and all others", (1, 500))
    window: int = setting(15, "Side of the Lucas-Kanade window, in pixels", (7, 63))
    forward_backward: float = setting(
        0.5, "Pixels by which a point tracked forth and back may miss its start", (0.01, 100)
    )
    ransac_threshold: float = setting(
        1.75,
        "Pixels that a track may stray from its epipolar line, over 1 and 5 frames",
        (0.1, 100),
    )
    clahe: bool = setting(False, "Equalise contrast locally first, for dark or harshly lit scenes")
    max_gap: float = setting(1.0, "Seconds between two frames that reset all tracks", (0.01, 3600))

    # Blobs much larger than the window track badly, and spreading needs weak ones as well.
    num_levels: int = _detectors("num_levels", 2)
    tau_lc: float = _detectors("tau_lc", 0.012)
    tau_plus: float = _detectors("tau_plus")
    tau_minus: float = _detectors("tau_minus")
    border: int = _detectors("border", 10)
    threads: int = _detectors("threads")
    profile: str = _detectors("profile", "robust")

    def for_detector(self) -> DetectorSettings:
        """The settings of the detector that seeds the tracks."""
        shared = self.specs().keys() & DetectorSettings.specs().keys()
        return DetectorSettings(max_keypoints=0, **{name: getattr(self, name) for name in shared})
