"""Whether a stereo pair's images are raw or rectified. One CameraInfo describes both."""

from __future__ import annotations

import functools

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.frames import Picture
from ffd_ros.cameras.rig import StereoRig
from ffd_ros.detection.detector import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.images.intensity import Range, SteadyRange, to_grey
from ffd_ros.odometry.sensors.stereo import MASK_PARALLAX, StereoSensor
from ffd_ros.tracking.tracker import Tracker

_LEAST_SUPPORT, _CLEARLY = 15.0, 1.25
_FRAMES = 10  # with texture; pictures that cannot tell by then are left alone
_NAMES = {"raw": "a raw stereo pair", "rectified": "a rectified stereo pair"}


class RigChoice:
    """For one pair of calibrations. Under "auto", the reading in which more rows line up wins."""

    def __init__(self, left: Picture, right: Picture, rectification: str, tracker: Tracker) -> None:
        """ValueError if the calibrations make no rig."""
        rigs = _readings(left, right, rectification)
        self._sensors = {kind: StereoSensor(rig, tracker) for kind, rig in rigs.items()}
        self._support = dict.fromkeys(rigs, 0.0)
        self._frames = 0
        self._named = {None: None, True: "rectified", False: "raw"}[left.rectified]
        self._kind = self._named if self._named in rigs else next(iter(rigs))
        self._open = len(rigs) > 1
        self._reason = "until the pictures tell" if self._open else "as its calibration says"
        if rectification != "auto":
            self._reason = "as `rectification` is set"

    @property
    def sensor(self) -> StereoSensor:
        """The rig as it is read at present."""
        return self._sensors[self._kind]

    @property
    def raw(self) -> bool:
        """Whether the images are read as raw at present."""
        return self._kind == "raw"

    @property
    def description(self) -> str:
        """What was decided, and why."""
        baseline = self.sensor.calibration.baseline
        return f"{_NAMES[self._kind]} with a baseline of {baseline:.3g} m, {self._reason}"

    @functools.cached_property
    def _detector(self) -> Detector:
        """It is kept, since dark pictures leave the question open for many frames."""
        return Detector(2, 0.012, max_keypoints=250, threads=1, profile="robust", spread=True)

    def look(
        self,
        left: np.ndarray,
        right: np.ndarray,
        value_range: Range | None,
        mask: np.ndarray | None = None,
    ) -> None:
        """Weigh the evidence of one pair of images, if the question is still open."""
        if not self._open:
            return
        right_range = value_range or SteadyRange(MASK_PARALLAX)(right, mask)
        greys = to_grey(left, value_range, mask), to_grey(right, right_range)
        pixels = positions(self._detector.detect(greys[0]))
        for kind, sensor in self._sensors.items():
            self._support[kind] += sensor.match(*greys, pixels).support
        self._frames += len(pixels) >= 4 * _LEAST_SUPPORT
        worse, better = sorted(self._support, key=self._support.__getitem__)
        if self._support[better] > max(_LEAST_SUPPORT, _CLEARLY * self._support[worse]):
            self._decide(better, "as the pictures show")
        elif self._frames >= _FRAMES:
            guide = "by its name" if self._named else "which fits a little better"
            advice = "the pictures cannot tell, so set `rectification` if that is wrong"
            self._decide(self._named or better, f"{guide}: {advice}")

    def _decide(self, kind: str, reason: str) -> None:
        self._kind, self._reason = kind, reason
        self._open = False


def _readings(left: Picture, right: Picture, rectification: str) -> dict[str, StereoRig]:
    """The rigs that the calibrations allow, by kind."""
    if left.calibration is None or right.calibration is None:
        side = "left" if left.calibration is None else "right"
        raise ValueError(f"the {side} camera has no calibration")
    calibrations = left.calibration, right.calibration
    errors = []
    rigs: dict[str, StereoRig] = {}
    for kind in ("rectified", "raw") if rectification == "auto" else (rectification,):
        if rigs and all(map(_changes_nothing, calibrations)):
            break
        try:
            for side, picture in (("left", left), ("right", right)):
                _check_fit(side, picture, kind)
            rigs[kind] = StereoRig.from_calibration(*calibrations, rectified=kind == "rectified")
        except ValueError as error:
            errors.append(error)
    if not rigs:
        raise errors[-1]
    return rigs


def _check_fit(side: str, picture: Picture, kind: str) -> None:
    try:
        picture.camera(kind)
    except ValueError as error:
        raise ValueError(f"{side} camera: {error}") from None


def _changes_nothing(lens: Calibration) -> bool:
    """Whether rectifying would leave the image as it is."""
    straight = not any(lens.d) and lens.distortion_model not in ("equidistant", "fisheye")
    level = not any(lens.r) or np.allclose(lens.r, np.eye(3).ravel(), atol=1e-6)
    return straight and level and np.allclose(np.reshape(lens.p, (3, 4))[:, :3].ravel(), lens.k)
