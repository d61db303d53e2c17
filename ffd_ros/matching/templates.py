"""The template of a patch: the terms on which its image in another view is regressed.

For the template t, and u and v across the patch, they are:

    1, u, v             the brightness and its slope
    t, its Laplacian    the gain, and a difference in blur
    t_u, t_v            a shift
    t_u and t_v, each times u and v: a change of the affine map

Each is stored row after row, times the roots of Gaussian weights, so that plain products give the
weighted normal equations. A template is whole pixels of a level of the tracker's pyramid, since
interpolating would blur it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import from_dtype, types

from ffd_ros.kernels.jit import inline, step
from ffd_ros.kernels.sampling import WORDS, fold, invert_rows, load_words
from ffd_ros.kernels.simd import MEMORY, lane, load, multiply_add, splat, store
from ffd_ros.kernels.vectors import LANES, Vector, aligned_zeros
from ffd_ros.tracking.alignment.pyramid import LEVEL_DTYPE

#: The terms, in groups of four. The other image's patch is one too, which gives its own square.
ONE, U, V, PATCH = range(4)
TEMPLATE, LAPLACIAN, SHIFT_U, SHIFT_V = range(4, 8)
AFFINE, ALL_TERMS = 8, 12
#: Added to the normal equations, as shares of the template's variance.
DAMPING = np.array([0, 0, 0, 0, 0, 0.02, 1e-5, 1e-5, 0.15, 0.15, 0.15, 0.15])

#: A template's memory has a slot for each term, two for u and v without weights, and then the
#: inverted equations, a row a vector.
SLOT = 15 * LANES
PLAIN_U, PLAIN_V, INVERSE = (SLOT * slot for slot in range(ALL_TERMS, ALL_TERMS + 3))

#: In a kernel, a pyramid is its pixels and its levels.
Image = tuple[np.ndarray, np.ndarray]
IMAGE = types.Tuple((WORDS, from_dtype(LEVEL_DTYPE)[::1]))


class Template(NamedTuple):
    """Room for the template of a square patch."""

    side: int
    terms: int  # AFFINE for a patch that is only shifted, or ALL_TERMS
    spread: float  # the weighted mean of u^2, which is that of v^2 too
    memory: np.ndarray

    @classmethod
    def blank(cls, side: int, deviation: float, terms: int) -> Template:
        """Write the terms that no image changes, for weights of this deviation in pixels."""
        v, u = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
        weights = np.exp(-(u * u + v * v) / (2 * deviation**2))
        weights /= weights.sum()
        roots, memory = np.sqrt(weights), aligned_zeros(INVERSE + LANES * LANES)
        constants = {ONE * SLOT: roots, U * SLOT: roots * u, V * SLOT: roots * v}
        for start, values in (constants | {PLAIN_U: u, PLAIN_V: v}).items():
            memory[start : start + side * side] = values
        return cls(side, terms, float(weights @ (u * u)), memory)

    def copy(self) -> Template:
        """Another, for another thread."""
        memory = aligned_zeros(len(self.memory))
        memory[:] = self.memory
        return self._replace(memory=memory)


TEMPLATE_TYPE = types.NamedTuple((types.int64, types.int64, types.float64, MEMORY), Template)


@inline
def _four_products(template: Template, first: int, other: int) -> Vector:
    """The products of four terms with another, as `fold` leaves them."""
    a = b = c = d = splat(0)
    memory = template.memory
    for at in range(0, template.side * template.side, LANES):
        value, own = load(memory, other * SLOT + at), first * SLOT + at
        a = multiply_add(load(memory, own), value, a)
        b = multiply_add(load(memory, own + SLOT), value, b)
        c = multiply_add(load(memory, own + 2 * SLOT), value, c)
        d = multiply_add(load(memory, own + 3 * SLOT), value, d)
    return fold(a, b, c, d)


@inline
def products(template: Template, other: int) -> Vector:
    """In each of the first lanes, the product of that term with another."""
    light = _four_products(template, ONE, other)
    shift = _four_products(template, TEMPLATE, other)
    affine = _four_products(template, AFFINE, other) if template.terms > AFFINE else splat(0)
    return fold(light, shift, affine, splat(0))


@inline
def by_light(template: Template, own: Vector) -> float:
    """What the orthogonal 1, u and v explain of the square of a term with these products."""
    one, u, v = lane(own, ONE), lane(own, U), lane(own, V)
    return one * one + (u * u + v * v) / template.spread


@inline
def corner(template: Template, position: np.ndarray, level: int) -> tuple[int, int]:
    """The first column and row, in a level, of the patch whose middle is nearest to a position."""
    scale, half = 1 / (1 << level), template.side / 2 - 1
    return math.floor(position[0] * scale - half), math.floor(position[1] * scale - half)


@step
def cut(template: Template, image: Image, position: np.ndarray, level: int) -> float:
    """Write the terms and their inverted normal equations. Returns the template's variance."""
    _write_terms(template, image, position, level)
    memory = template.memory
    for term in range(TEMPLATE, template.terms):
        store(memory, INVERSE + term * LANES, products(template, term))
    for term in range(TEMPLATE):  # these rows are the others' columns
        store(memory, INVERSE + term * LANES, splat(0))
        for other in range(TEMPLATE, template.terms):
            memory[INVERSE + term * LANES + other] = memory[INVERSE + other * LANES + term]
    diagonal = memory[INVERSE :: LANES + 1]
    diagonal[ONE], diagonal[U], diagonal[V] = 1, template.spread, template.spread
    diagonal[PATCH] = 1e30  # so that it explains nothing
    variance = diagonal[TEMPLATE] - by_light(template, load(memory, INVERSE + TEMPLATE * LANES))
    for term in range(LAPLACIAN, template.terms):
        diagonal[term] += DAMPING[term] * variance
    invert_rows(memory, INVERSE, template.terms)
    return variance


@inline
def _write_terms(template: Template, image: Image, position: np.ndarray, level: int) -> None:
    pixels, pitch, memory, side = image[0], image[1][level].pitch, template.memory, template.side
    left, top = corner(template, position, level)
    first = image[1][level].origin + top * pitch + left
    middle = splat(pixels[first + side // 2 * (pitch + 1)])  # taking it off keeps float32's digits
    for row in range(side):  # a vector runs over into the next row, which then overwrites that
        source, at = first + row * pitch, row * side
        here = load_words(pixels, source)
        before, after = load_words(pixels, source - 1), load_words(pixels, source + 1)
        above, below = load_words(pixels, source - pitch), load_words(pixels, source + pitch)
        store(memory, TEMPLATE * SLOT + at, here - middle)
        store(memory, LAPLACIAN * SLOT + at, before + after + above + below - splat(4) * here)
        store(memory, SHIFT_U * SLOT + at, (after - before) * splat(0.5))
        store(memory, SHIFT_V * SLOT + at, (below - above) * splat(0.5))
    for at in range(0, side * side, LANES):
        root, u, v = load(memory, at), load(memory, PLAIN_U + at), load(memory, PLAIN_V + at)
        for own in range(TEMPLATE * SLOT + at, AFFINE * SLOT, SLOT):
            store(memory, own, load(memory, own) * root)
        by_u, by_v = load(memory, SHIFT_U * SLOT + at), load(memory, SHIFT_V * SLOT + at)
        store(memory, AFFINE * SLOT + at, by_u * u)
        store(memory, (AFFINE + 1) * SLOT + at, by_u * v)
        store(memory, (AFFINE + 2) * SLOT + at, by_v * u)
        store(memory, (AFFINE + 3) * SLOT + at, by_v * v)
        store(memory, PATCH * SLOT + at, splat(0))
