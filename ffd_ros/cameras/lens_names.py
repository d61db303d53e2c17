"""The names that tools give to models of lenses."""

from __future__ import annotations

import re

#: ROS's name for each plain one.
MODELS = {
    **dict.fromkeys(("plumbbob", "radtan", "radialtangential", "brownconrady"), "plumb_bob"),
    **dict.fromkeys(("rationalpolynomial", "radtan8"), "rational_polynomial"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannalabrandt", "kb4"), "equidistant"),
}
#: Projections that differ from a pinhole's even if all their coefficients are zero.
NO_PINHOLE = re.compile(
    r"omni(?!vision)|spher|ucm|ocam|scaramuzza|equirect|fisheye|kannala|^(mei|ds|kb\d)$"
)


def plain(name: str) -> str:
    """A name without its case and separators."""
    return re.sub(r"[\W_]", "", name.lower())


def is_no_pinhole(name: str) -> bool:
    """Whether a model's name is that of a projection that we lack, whatever its coefficients."""
    return plain(name) not in MODELS and bool(NO_PINHOLE.search(plain(name)))
