"""The geometry of the images that actually arrive: from pixels to rays."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ffd_ros.cameras.calibration import Calibration
from ffd_ros.cameras.distortion import undistort_equidistant, undistort_rational
from ffd_ros.cameras.lens_names import is_no_pinhole

_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
_NOMINAL_FIELD_OF_VIEW = math.radians(60)


@dataclass(frozen=True)
class Camera:
    """A pinhole with lens distortion, in the pixels of one image size."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()
    skew: float = 0.0
    position: float = 0.0  # metres to the right of the stereo pair's origin; rectified images only
    calibrated: bool = True

    @classmethod
    def nominal(cls, width: int, height: int) -> Camera:
        """A guess for an uncalibrated camera: 60 degrees across the longer side, no distortion."""
        focal = max(width, height) / 2 / math.tan(_NOMINAL_FIELD_OF_VIEW / 2)
        cx, cy = (width - 1) / 2, (height - 1) / 2
        return cls(width, height, fx=focal, fy=focal, cx=cx, cy=cy, calibrated=False)

    @classmethod
    def from_calibration(
        cls, calibration: Calibration, size: tuple[int, int] | None = None, rectified: bool = False
    ) -> Camera:
        """The camera of images of `size`, (width, height); ValueError if the two do not fit.

        Raw images take K and the distortion; rectified ones take P and no distortion.
        """
        if not isinstance(calibration, Calibration):
            raise TypeError(
                f"calibration must be a Calibration, not {type(calibration).__name__}: "
                "load_calibration reads one from a file"
            )
        k, p = calibration.k, calibration.p
        if rectified and (any(p) or any(calibration.d)):
            name = "P"
            fx, skew, cx, shift, _, fy, cy = p[:7]
        else:
            name = "K"
            fx, skew, cx, _, fy, cy = k[:6]
            shift = 0.0
        if not (fx > 0 and fy > 0 and math.isfinite(fx + fy + cx + cy + skew + shift)):
            raise ValueError(f"the calibration's {name} has no valid focal length")
        model, distortion = ("plumb_bob", ()) if rectified else _lens(calibration)

        left, top, width, height = calibration.roi
        if not (width and height):
            left, top, width, height = 0, 0, calibration.width, calibration.height
        bin_x, bin_y = (max(binning, 1) for binning in calibration.binning)
        width, height = width // bin_x, height // bin_y
        if not (calibration.width or calibration.height or width or height):
            if size is None:
                raise ValueError("the calibration has no image size: give size=(width, height)")
            width, height = size
        if size and size != (width, height):
            raise ValueError(
                f"the calibration is for {width}x{height} images, but they are {size[0]}x{size[1]}"
            )
        return cls(
            width=width,
            height=height,
            fx=fx / bin_x,
            fy=fy / bin_y,
            cx=(cx - left) / bin_x,
            cy=(cy - top) / bin_y,
            model=model,
            distortion=distortion,
            skew=skew / bin_x,
            position=-shift / fx,
        )

    @property
    def matrix(self) -> np.ndarray:
        """The 3x3 intrinsic matrix."""
        return np.array([[self.fx, self.skew, self.cx], [0, self.fy, self.cy], [0, 0, 1]])

    def rays(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """For n pixels, the n x 2 undistorted rays at z = 1; NaN where there is no such ray."""
        try:
            points = np.empty((len(u), 2))
            y = np.subtract(v, self.cy, dtype=float) / self.fy
            x = np.subtract(u, self.cx + self.skew * y if self.skew else self.cx, dtype=float)
            points[:, 0], points[:, 1] = x / self.fx, y
        except (TypeError, ValueError) as error:
            raise ValueError(
                "u and v must be flat arrays of numbers, of one length; "
                f"their shapes are {np.shape(u)} and {np.shape(v)}"
            ) from error
        if self.model == "equidistant" or any(self.distortion):
            undistort = undistort_equidistant if self.model == "equidistant" else undistort_rational
            undistort(points, np.array([*self.distortion, *[0] * 8], float))
        return points


def check_camera(camera: object, name: str = "camera") -> None:
    """Raise TypeError unless the argument of this name is a Camera."""
    if not isinstance(camera, Camera):
        advice = ": Camera.from_calibration makes one" if isinstance(camera, Calibration) else ""
        raise TypeError(f"{name} must be a Camera, not {type(camera).__name__}{advice}")


def _lens(calibration: Calibration) -> tuple[str, tuple[float, ...]]:
    model, d = calibration.distortion_model, calibration.d
    model = "equidistant" if model == "fisheye" else model
    if model not in _COEFFICIENTS:
        # Without coefficients, such a file may describe images that are already a pinhole's.
        if any(d) or (is_no_pinhole(model) and calibration.p[:3] != calibration.k[:3]):
            known = ", ".join(_COEFFICIENTS)
            raise ValueError(f"distortion model {model[:40]!r} is none of {known}")
        return "plumb_bob", ()
    count = _COEFFICIENTS[model]
    if any(d[count:]) or not all(map(math.isfinite, d)):
        raise ValueError(f"{model} takes at most {count} finite coefficients, not {list(d)}")
    return model, d[:count]
