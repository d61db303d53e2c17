"""Files that name each number, put into Kalibr's or ROS's words: ORB-SLAM's, VINS's, Basalt's.

What only the camera or only the IMU needs is passed on unchecked where it can be, so that a fault
in one spares the other.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ffd_ros.calibration.fields import Fields, rigid, rotation_matrix
from ffd_ros.calibration.lenses import COEFFICIENT_KEYS, lens_settings, named_model
from ffd_ros.calibration.matrices import MATRIX_KEYS, is_nested, is_stereo
from ffd_ros.cameras.lens_names import plain

Content = dict[str, Any]

#: Kalibr's key for each of ImuCalibration's noise figures.
NOISE_KEYS = {
    "gyro_noise": "gyroscope_noise_density",
    "accel_noise": "accelerometer_noise_density",
    "gyro_walk": "gyroscope_random_walk",
    "accel_walk": "accelerometer_random_walk",
}
_ORB_NOISE = "IMU.NoiseGyro", "IMU.NoiseAcc", "IMU.GyroWalk", "IMU.AccWalk"
_BASALT_NOISE = "gyro_noise_std", "accel_noise_std", "gyro_bias_std", "accel_bias_std"

_PINHOLE = "fx", "fy", "cx", "cy"
_RATIONAL = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"
_FISHEYE = "k1", "k2", "k3", "k4"
#: Each program's names of the lenses that ROS has too.
_MODELS = {
    **dict.fromkeys(("", "rectified"), ""),
    **dict.fromkeys(("pinhole", "perspective", "pinholefull", "pinholeradtan8"), "radtan8"),
    **dict.fromkeys(("kannalabrandt8", "kannalabrandt", "kb4", "fisheye"), "equidistant"),
}


def translated(content: Any, beside: Callable[[str], Any]) -> Any:
    """Return a file's content in Kalibr's or ROS's words. Content of no dialect stays as it is.

    `beside` returns the content of another file, which this one names.
    """
    if not isinstance(content, dict):
        return content
    fields = Fields(content)
    if fields.find(*MATRIX_KEYS) or fields.find("intrinsics") or fields.find("cam0"):
        return content
    if is_stereo(content):  # as are ORB-SLAM's LEFT.K, LEFT.D and so on
        if mounting := fields.value("Tbc"):
            return content | _orb_noise(fields) | {"T_imu_cam": mounting, "sensor_type": "camera"}
        return content
    if is_nested(content):
        return content
    if fields.find("Camera.fx") or fields.find("Camera1.fx"):
        return _orb_slam(fields)
    if fields.find("cam0_calib"):
        return _vins_fusion(fields, beside)
    if fields.find("projection_parameters"):
        return _vins_mono(fields)
    if fields.find("value0"):
        return _basalt(Fields(fields.value("value0")))
    return _plain(fields) if fields.find("fx") else content


def _given(**values: Any) -> Content:
    return {key: value for key, value in values.items() if value is not None}


def _coefficients(fields: Fields, model: str, prefix: str = "") -> Content:
    """The lens from k1, k2 and so on. Any that is left out is zero, but none may be lost."""
    names = _FISHEYE if model == "equidistant" else _RATIONAL
    values = {name: fields.number(prefix + name, default=0.0) for name in _RATIONAL}
    if not model and values["k4"] and not any(values[name] for name in ("p1", "p2", "k5", "k6")):
        raise ValueError(
            "k1 to k4 may be a fisheye's or a pinhole's: name the model, as "
            + ("Camera.type: KannalaBrandt8" if prefix else "distortion_model: equidistant")
        )
    if extra := [name for name in _RATIONAL if values[name] and name not in names]:
        raise ValueError(f"a fisheye has k1 to k4, and no {prefix}{extra[0]}")
    d = [values[name] for name in names]
    if model != "equidistant":
        model, d = ("rational_polynomial", d) if any(d[5:]) else ("plumb_bob", d[:5])
    return {"distortion_model": model, "distortion_coeffs": d}


def _camera(fields: Fields, kind: str, size: Any, prefix: str = "") -> Content:
    """A camera of a camchain. One with a lens that we lack is refused when it is read."""
    if plain(kind) not in _MODELS:
        return {"camera_model": kind, "intrinsics": []}
    camera = {"intrinsics": [fields.number(prefix + name) for name in _PINHOLE], "resolution": size}
    if plain(kind) == "rectified":  # ORB-SLAM then reads no terms, so old ones are left standing
        return camera
    return camera | _coefficients(fields, _MODELS[plain(kind)], prefix)


def _chain(cameras: list[Content], imu: Content) -> Content:
    return {f"cam{index}": camera for index, camera in enumerate(cameras)} | {"imu0": imu}


def _orb_noise(fields: Fields) -> Content:
    return _given(**dict(zip(NOISE_KEYS.values(), map(fields.value, _ORB_NOISE), strict=True)))


def _orb_slam(fields: Fields) -> Content:
    """Translate ORB-SLAM2's settings, and ORB-SLAM3's with or without `File.version`."""
    prefix = "Camera1." if fields.find("Camera1.fx") else "Camera."
    sides = "Camera.width", "Camera.height"  # which version 2 leaves out for one camera
    size = list(map(fields.integer, sides)) if any(map(fields.find, sides)) else None
    kind = fields.text("Camera.type") or fields.text("Camera.model")  # the latter is OpenVSLAM's
    prefixes = [prefix, "Camera2."] if fields.find("Camera2.fx") else [prefix]
    cameras = [_camera(fields, kind, size, each) for each in prefixes]
    rectified = plain(kind) == "rectified"
    if not rectified:
        cameras[0] |= lens_settings(fields)
    if cameras[1:] and not rectified:
        place = fields.transform("Stereo.T_c1_c2", "Tlr")
        if place is None:
            raise ValueError("Stereo.T_c1_c2 is missing, which places Camera2")
        cameras[1]["T_cn_cnm1"] = np.linalg.inv(place).tolist()
    elif not fields.find("DepthMapFactor", "RGBD.DepthMapFactor"):  # whose baseline is made up
        baseline = fields.number("Stereo.b", default=0.0)
        if focal := fields.number(f"{prefix}fx"):
            baseline = baseline or fields.number("Camera.bf", default=0.0) / focal
        if baseline:
            step = rigid("Stereo.b", np.eye(3), np.array([-baseline, 0, 0]))
            cameras[1:] = [cameras[-1] | {"T_cn_cnm1": step.tolist()}]
    cameras[0] |= _given(T_imu_cam=fields.value("IMU.T_b_c1", "Tbc"))
    return _chain(cameras, _orb_noise(fields))


def _camodocal(fields: Fields) -> Content:
    """Translate a camera in CamOdoCal's format, which both VINS estimators use."""
    kind = fields.text("model_type") or ("MEI" if fields.find("mirror_parameters") else "")
    terms: Content = {}
    for section in ("projection_parameters", "distortion_parameters"):
        terms |= dict(Fields(fields.value(section) or {}).unread())
    if _MODELS.get(plain(kind)) == "equidistant":  # its k1 is the 1 before the angle
        names = zip(
            ("mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5"), _PINHOLE + _FISHEYE, strict=True
        )
        terms = {ours: Fields(terms).number(its) for its, ours in names}
    size = [fields.integer("image_width"), fields.integer("image_height")]
    lens = Fields(terms)
    camera = _camera(lens, kind, size)
    return lens_settings(fields) | dict(lens.unread()) | camera


def _is_mounted(fields: Fields) -> bool:
    """VINS's files hold a placeholder if there is no IMU, or if it is to find the mounting."""
    inertial = fields.integer("imu", least=0, default=1)
    return bool(inertial) and fields.integer("estimate_extrinsic", least=0, default=0) != 2


def _vins_mono(fields: Fields) -> Content:
    camera = _camodocal(fields) | _given(rostopic=fields.value("image_topic"))
    if fields.find("extrinsicRotation") and _is_mounted(fields):
        turn = np.reshape(fields.numbers("extrinsicRotation", count=9), (3, 3))
        mounting = np.column_stack([turn, fields.numbers("extrinsicTranslation", count=3)])
        camera |= _given(T_imu_cam=mounting.tolist(), timeshift_cam_imu=fields.value("td"))
    return _chain([camera], {})


def _vins_fusion(fields: Fields, beside: Callable[[str], Any]) -> Content:
    cameras = []
    for index in range(min(fields.integer("num_of_cam", default=1), 2)):
        if not (name := fields.text(f"cam{index}_calib")):
            raise ValueError(f"cam{index}_calib is missing")
        content = beside(name)
        try:
            camera = _camodocal(Fields(content))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        if _is_mounted(fields):
            mounting = fields.value(f"body_T_cam{index}")
            camera |= _given(T_imu_cam=mounting, timeshift_cam_imu=fields.value("td"))
        cameras.append(camera | _given(rostopic=fields.value(f"image{index}_topic")))
    if cameras[1:]:
        left, right = fields.transform("body_T_cam0"), fields.transform("body_T_cam1")
        if left is None or right is None:
            raise ValueError("two cameras need both body_T_cam0 and body_T_cam1")
        cameras[1]["T_cn_cnm1"] = (np.linalg.inv(right) @ left).tolist()
    return _chain(cameras, {})


def _basalt(fields: Fields) -> Content:
    lists: list[Any] = [fields.value(key) for key in ("intrinsics", "resolution", "T_imu_cam")]
    if not all(isinstance(each, list) and len(each) == len(lists[0]) > 0 for each in lists):
        raise ValueError("intrinsics, resolution and T_imu_cam must each list every camera")
    shift = fields.number("cam_time_offset_ns", default=0.0) / 1e9
    cameras = []
    for lens, size, place in zip(*lists, strict=True):
        lens = Fields(lens)
        place = Fields(place)
        terms = Fields(lens.value("intrinsics"))
        camera = _camera(terms, lens.text("camera_type"), size)
        camera = dict(terms.unread()) | camera
        turn = rotation_matrix("T_imu_cam", [place.number(f"q{axis}") for axis in "xyzw"])
        mounting = np.column_stack([turn, [place.number(f"p{axis}") for axis in "xyz"]])
        cameras.append(camera | {"T_imu_cam": mounting.tolist(), "timeshift_cam_imu": shift})
    noise = {}
    for ours, its in zip(NOISE_KEYS.values(), _BASALT_NOISE, strict=True):
        figure = fields.value(its)  # one, or one for each axis
        noise[ours] = max(fields.numbers(its, count=3)) if isinstance(figure, list) else figure
    return _chain(cameras, _given(**noise))


def _plain(fields: Fields) -> Content:
    """Translate plain fx, fy, cx and cy, with the lens as a list or as k1, k2 and so on."""
    fx, fy, cx, cy = map(fields.number, _PINHOLE)
    ours: Content = {
        "camera_matrix": [fx, fields.number("skew", default=0.0), cx, 0, fy, cy, 0, 0, 1]
    }
    content = dict(fields.unread())
    if not Fields(content).find(*COEFFICIENT_KEYS) and Fields(content).find("k1"):
        lens = _coefficients(fields, named_model(Fields(content)))
        ours["distortion_coeffs"] = lens["distortion_coeffs"]
    return dict(fields.unread()) | ours
