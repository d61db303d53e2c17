"""A file's lens in ROS's terms. What has no such terms is refused, never left out."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from typing import Any

from ffd_ros.calibration.fields import Fields, Numbers, parse_numbers
from ffd_ros.cameras.lens_names import MODELS, NO_PINHOLE, is_no_pinhole, plain

COEFFICIENT_KEYS = (
    *("distortion_coefficients", "distortion_coeffs", "distortion_coeff", "distortion_coefs"),
    *("dist_coefficients", "dist_coeffs", "dist_coeff", "dist_coefs", "dist_coef"),
    *("distortion", "dist", "d"),
)

_MODEL_KEYS = "distortion_model", "distortion_type", "dist_model", "lens_model"
_CAMERA_KEYS = "camera_model", "model_type", "camera_type", "model"
_MOST_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
MOST_TANGENTIAL = 0.02
_FISHEYE_FLAGS = ("fisheye_model", "fisheye", "use_fisheye", "is_fisheye")
_PRODUCT = re.compile(r"[ -]\w*\d")  # as is oCam-1MGN, whose name is a projection's too

_LENS_WORD = re.compile(r"(?<!un)dist(?!ance)|coef|^(kc|d\d|camera\d?d)$")
_LENS_TERM = re.compile(r"radial|tangent|^(camera\d?)?(k[1-6]|p[12]|s[1-4]|xi)$")
_UNCERTAINTY = re.compile(r"err|std|sigma|cov|uncertain")


def read_lens(
    fields: Fields, keys: tuple[str, ...] = COEFFICIENT_KEYS, rectifiable: bool = False
) -> tuple[str, Numbers]:
    """The distortion model, and its coefficients from under one of `keys`.

    A `rectifiable` camera has a P of its own, which serves rectified images whatever the lens.
    `Camera.from_calibration` then refuses the coefficients that it cannot apply to raw ones.
    """
    key = fields.find(*keys)
    d = fields.numbers(key) if key else ()
    name = fields.text(*_MODEL_KEYS)
    if rectifiable and (foreign := _foreign_projection(fields)):
        return foreign, d
    model = MODELS.get(plain(name), name)
    fisheye = _is_fisheye(fields, rectifiable)
    if fisheye and model not in ("", "equidistant"):
        raise ValueError(f"the camera is called a fisheye, but its distortion model {name[:40]!r}")
    if not model and fisheye is None and len(d) == 4 and any(d):
        doubt = (
            f"the 4 numbers of {key} may be a fisheye's or a pinhole's: "
            "add distortion_model, as equidistant or plumb_bob"
        )
        # Under ROS's key, plumb_bob is the default, as long as a lens could have such p1 and p2.
        if key != "distortion_coefficients" or max(map(abs, d[2:])) > MOST_TANGENTIAL:
            raise ValueError(doubt)
        logging.getLogger("ffd_ros").warning("a calibration is read as plumb_bob, but %s", doubt)
    if not model:
        model = "equidistant" if fisheye else "rational_polynomial" if any(d[5:]) else "plumb_bob"
    if rectifiable and any(d):
        return model, d
    if model not in _MOST_COEFFICIENTS:
        if any(d) or NO_PINHOLE.search(plain(name)) or not (d or plain(name) == "none"):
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


def named_model(fields: Fields) -> str:
    """The distortion model as far as words tell it, without a look at the coefficients."""
    name = fields.text(*_MODEL_KEYS)
    fisheye = _is_fisheye(fields, rectifiable=True)
    by_others = {None: "", True: "equidistant", False: "plumb_bob"}[fisheye]
    return MODELS.get(plain(name), name) or by_others


def _foreign_projection(fields: Fields) -> str:
    """Return the name of the file's projection if it is not supported, and else "".

    The terms of such a projection, such as xi, are then marked as read.
    """
    names = [fields.text(*_MODEL_KEYS)]
    names += [name for name in map(fields.text, _CAMERA_KEYS) if not _PRODUCT.search(name)]
    if name := next(filter(is_no_pinhole, names), ""):
        fields.find("xi")
    return name


def _is_fisheye(fields: Fields, rectifiable: bool) -> bool | None:
    """Whether keys other than the distortion model call it a fisheye; None if they do not say.

    Raises ValueError for a projection that is not supported.
    """
    for key in _CAMERA_KEYS:
        name = fields.text(key)
        if MODELS.get(plain(name)) == "equidistant":
            return True
        may_name_a_product = rectifiable or key in ("camera_type", "model")
        if NO_PINHOLE.search(plain(name)) or not (
            may_name_a_product or plain(name) in ("", "pinhole", *MODELS)
        ):
            raise ValueError(f"{key} {name[:40]!r} is not supported, only pinhole and fisheye are")
    flag = fields.text(*_FISHEYE_FLAGS).lower()
    return flag not in ("0", "0.0", "false") if flag else None


def refuse_unread_lens(fields: Fields, d: Numbers) -> None:
    """Raise ValueError if an unread key seems to hold distortion. Read all known keys first."""
    for key, _ in unread_lenses(fields, d):
        raise ValueError(
            f"{key[:40]} seems to describe the lens, but is no key that is known: the "
            "coefficients of a pinhole or fisheye go in a list named distortion_coefficients"
        )


def unread_lenses(fields: Fields, d: Numbers) -> Iterator[tuple[str, Any]]:
    """The unread keys that may hold distortion besides `d`, with their values."""
    for key, value in fields.unread():
        name = plain(key)
        values = numbers_in(key, value)
        if _UNCERTAINTY.search(name) or set(values) <= {0.0, *d}:
            continue
        like_a_lens = len(values) in (4, 5, 8, 12, 14) and max(map(abs, values[:4])) < 100
        if (
            _LENS_TERM.search(name)
            or (_LENS_WORD.search(name) and not any(d))
            or (like_a_lens and not d)
        ):
            yield key, value


def lens_settings(fields: Fields) -> dict[str, Any]:
    """Return those of a program's unread settings that `refuse_unread_lens` must see.

    One number with such a name as min_dist is no lens.
    """
    return {
        key: value
        for key, value in fields.unread()
        if _LENS_TERM.search(plain(key))
        or (is_named_as_lens(key) and (isinstance(value, list | dict) or "Camera" in key))
    }


def is_named_as_lens(key: str) -> bool:
    """Whether a key's name alone says that it holds distortion."""
    return bool(_LENS_TERM.search(plain(key)) or _LENS_WORD.search(plain(key))) or plain(key) == "d"


def numbers_in(key: str, value: Any) -> Numbers:
    """Return all the numbers that a key holds, in any form."""
    if isinstance(value, dict) and "data" not in value:
        return tuple(number for item in value.values() for number in numbers_in(key, item))
    if isinstance(value, str):
        value = re.findall(r"-?[0-9]{1,20}\.[0-9]+", value)
    try:
        return parse_numbers(key, value if isinstance(value, list | dict) else [value])
    except ValueError:
        return ()
