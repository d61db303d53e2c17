"""A file's lens in ROS's terms. What has no such terms is refused, never left out."""

from __future__ import annotations

import re
from typing import Any

from ffd_ros.cameras.calibration.fields import Fields, Numbers, parse_numbers, plain

_MODELS = {
    **dict.fromkeys(("plumbbob", "radtan", "radialtangential", "brownconrady"), "plumb_bob"),
    **dict.fromkeys(("rationalpolynomial", "radtan8"), "rational_polynomial"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannalabrandt", "kb4"), "equidistant"),
}
_MOST_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
_FISHEYE_FLAGS = ("fisheye_model", "fisheye", "use_fisheye", "is_fisheye")
_COEFFICIENT_KEYS = (
    *("distortion_coefficients", "distortion_coeffs", "distortion_coeff", "distortion_coefs"),
    *("dist_coefficients", "dist_coeffs", "dist_coeff", "dist_coefs", "dist_coef"),
    *("distortion", "dist", "d"),
)
#: Keys that may hold part of a lens.
_SUSPECT = re.compile(r"dist(?!ance)|coef|radial|tangent|^(camera\d?)?(k[1-6c]|p[12]|d\d|xi)$")


def read_lens(fields: Fields, *keys: str) -> tuple[str, Numbers]:
    """The distortion model and its coefficients, which are under `keys` or a usual name."""
    key = fields.find(*(keys or _COEFFICIENT_KEYS))
    d = fields.numbers(key) if key else ()
    name = fields.text("distortion_model", "distortion_type", "dist_model", "lens_model")
    model = _MODELS.get(plain(name), name)
    if _is_fisheye(fields):
        if name and model != "equidistant":
            raise ValueError(f"the camera is called a fisheye, but its distortion model {name!r}")
        model = "equidistant"
    model = model or ("rational_polynomial" if any(d[5:]) else "plumb_bob")
    if model not in _MOST_COEFFICIENTS:
        if any(d) or plain(name) not in ("none", "null", "pinhole", "no"):
            known = ", ".join(_MOST_COEFFICIENTS)
            raise ValueError(f"distortion model {name[:40]!r} is none of {known}")
        return "plumb_bob", d
    if any(d[_MOST_COEFFICIENTS[model] :]):
        beyond = "" if model == "equidistant" else ": thin-prism and tilt terms are not supported"
        raise ValueError(
            f"{model} takes at most {_MOST_COEFFICIENTS[model]} coefficients, "
            f"but {key} holds {len(d)}{beyond}"
        )
    return model, d


def _is_fisheye(fields: Fields) -> bool:
    """Whether the projection is equidistant; ValueError unless it is that or a pinhole's."""
    fisheye = False
    for key in ("camera_model", "model_type", "camera_type", "model"):
        name = fields.text(key)
        fisheye |= _MODELS.get(plain(name)) == "equidistant"
        # The last two keys may as well hold a product's name.
        binding = key in ("camera_model", "model_type") or re.search("omni|mei", name.lower())
        if binding and plain(name) not in ("", "pinhole", *_MODELS):
            raise ValueError(f"{key} {name[:40]!r} is not supported, only pinhole and fisheye are")
    return fisheye or any(
        fields.text(flag).lower() not in ("", "0", "false") for flag in _FISHEYE_FLAGS
    )


def refuse_unread_lens(fields: Fields, d: Numbers) -> None:
    """Once all known keys are read: no other may hold distortion that would be lost."""
    for key, value in fields.unread():
        values = _numbers_in(key, value)
        named = _SUSPECT.search(plain(key))
        # Beside known coefficients, such a key holds their errors, unless it is xi.
        if any(values) and (plain(key) == "xi" or (not any(d) and (named or _lens_like(values)))):
            raise ValueError(
                f"{key[:40]} seems to describe the lens, but is no key that is known: the "
                "coefficients of a pinhole or fisheye go in a list named distortion_coefficients"
            )


def _lens_like(values: Numbers) -> bool:
    """As many numbers as a lens has, of about that size, and not errors, which are positive."""
    return (
        len(values) in (4, 5, 8, 12, 14)
        and min(values) < 0
        and abs(values[2]) < 1 < 100 / max(map(abs, values))
    )


def _numbers_in(key: str, value: Any) -> Numbers:
    if isinstance(value, dict) and "data" not in value:
        return tuple(number for item in value.values() for number in _numbers_in(key, item))
    if isinstance(value, str):
        value = re.findall(r"-?[0-9]*\.[0-9]+", value)
    try:
        return parse_numbers(key, value if isinstance(value, list | dict) else [value])
    except ValueError:
        return ()
