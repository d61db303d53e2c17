"""The values that show an image's range: not those of hot pixels, masked pixels or fills.

A fill is one exact value that stands for no data, such as the 0 in the corners of a rectified
image. It is told from a saturated or black part of the scene by the gap between it and all other
values. Interpolation blends a fill into the pixels around it, so that rim is left out with it.
"""

from __future__ import annotations

import bisect
import math
from typing import Any, NamedTuple

import cv2
import numpy as np

#: Fewer counts than this are taken for a covered sensor's noise, and are not stretched further.
LEAST_COUNTS = 64

_OPENCV_TYPES = {np.dtype(name) for name in ("u2", "i2", "f4", "f8")}
_SAMPLES = 20_000
_LEAST_SAMPLES = 50
_FLAT_SAMPLES = 256
_TAIL = 0.001
_GROUPS = 512  # whose extremes bound a quantile
_RIM_PIXELS = 8  # the width of Lanczos interpolation
_EDGE = 2  # samples along the image's edge, which a fill may be too thin to show in
#: Gaps to a fill, in spans of the other values. From the first to the second the fill fades out of
#: the range, so that the gain does not jump from one frame to the next.
_NARROW_GAP, _WIDE_GAP = 0.25, 0.5
#: The share of the range by which interpolation may overshoot a fill.
_OVERSHOOT = 0.25
#: Between these distances from a fill, in shares of the range, only its steep rim has values.
_BAND_START, _BAND_END = 0.05, 0.19
#: The shares of the samples that may be smooth in that band, and that may belong to a rim at all.
_MOST_SMOOTH, _MOST_RIM = 0.002, 0.15
#: The share of the samples that must show something beside a fill.
_LEAST_PICTURE = 0.03
_MOST_FILLS = 4
#: In spreads of three neighbours, of which white noise spans about three.
_MOST_NOISE_SPAN = 5


class Span(NamedTuple):
    """The lowest and the highest value, without the 0.1% beyond each."""

    low: float
    high: float

    @property
    def width(self) -> float:
        """From the one to the other."""
        return self.high - self.low

    def clip(self, value: float) -> float:
        """The nearest value inside."""
        return min(max(value, self.low), self.high)


class Samples:
    """Values on a grid, each the median of three diagonal neighbours against hot pixels."""

    def __init__(self, image: np.ndarray) -> None:
        """The image has at least three rows and columns."""
        if image.ndim == 3:
            image = image[..., :3] if image.shape[2] > 1 else image[..., 0]
        self._has_counts = image.dtype.kind != "f"
        self._step = max(1, int((image.size / _SAMPLES) ** 0.5))
        self._reach = math.ceil(_RIM_PIXELS / self._step)  # of a rim, in samples
        self._inside = (slice(_EDGE + self._reach, -_EDGE - self._reach),) * 2
        self._shape = image.shape[:2]
        # NumPy compares contiguous copies several times as fast as views.
        kind = image.dtype if image.dtype in _OPENCV_TYPES else np.dtype(float)
        first, middle, last = (
            np.array(each, kind, order="C") for each in _diagonals(image, self._step)
        )
        # Older versions of NumPy have no vector instructions for these, but OpenCV has.
        is_plain = image.ndim == 2 and first.size >= _LEAST_SAMPLES
        minimum: Any = cv2.min if is_plain else np.minimum
        maximum: Any = cv2.max if is_plain else np.maximum
        darker, brighter = minimum(first, middle), maximum(first, middle)
        self._darkest: np.ndarray = minimum(darker, last)
        self._brightest: np.ndarray = maximum(brighter, last)
        self._values: np.ndarray = maximum(darker, minimum(brighter, last))
        self._flat = self._darkest == self._brightest
        self._usable = np.isfinite(self._values)

    def exclude_masked(self, mask: np.ndarray, parallax: float = 0.0) -> None:
        """Leave out what the mask hides, with its rim, as far as enough samples remain.

        What it hides may lie further left in this image, by `parallax` times the width.
        """
        height, width = self._shape
        if mask.shape != self._shape:  # it is the other camera's
            rows = np.arange(height) * mask.shape[0] // height
            columns = np.arange(width) * mask.shape[1] // width
            mask = mask[rows][:, columns]
        hidden = np.ascontiguousarray(_diagonals(mask, self._step)[1]) == 0
        for excluded in (self._with_rim(hidden, parallax), hidden):
            usable = self._usable & ~(excluded if self._values.ndim == 2 else excluded[..., None])
            if np.count_nonzero(usable) >= _LEAST_SAMPLES:
                self._usable = usable
                return

    def span(self) -> Span | None:
        """The span of the values that are no fills; None if no value is finite."""
        values = self._values.ravel() if self._usable.all() else self._chosen(self._usable)
        if not len(values):
            return None
        span = span_of(values)
        if len(values) < _LEAST_SAMPLES:
            return span
        with np.errstate(over="ignore", invalid="ignore"):  # a fill may be the largest float
            for _ in range(_MOST_FILLS):
                narrower = self._exclude_a_fill(span)
                if narrower is None:
                    break
                span = narrower
            return self._without_thin_fill(span)

    def _exclude_a_fill(self, span: Span) -> Span | None:
        """Leave out one fill, and return the span without it; None if there is none."""
        for value in self._possible_fills(span):
            if not self._stands_apart(value, span):
                continue
            fill = self._flat & self._between(value, value + _BAND_END * _inwards(value, span))
            fill |= self._values == self._values.dtype.type(value)
            rest = self._clear_of(fill, value)
            if np.count_nonzero(rest) < _LEAST_SAMPLES:
                continue
            inner = span_of(self._chosen(rest))
            if not inner.width:
                continue
            gap = abs(value - inner.clip(value)) / inner.width
            if gap <= _NARROW_GAP or not self._is_picture(rest, inner, fill):
                continue
            self._usable = rest
            return _faded(span, inner, gap)
        return None

    def _without_thin_fill(self, span: Span) -> Span:
        """A fill of a pixel or two along the image's edge is all rim, and has no exact value."""
        values, usable = self._values[self._inside], self._usable[self._inside]
        for row_step in (8, 1):  # a few rows mostly settle it
            some = values[::row_step][usable[::row_step]]
            width = float(some.max()) - float(some.min()) if len(some) else 0.0
            if not span.width > (1 + _NARROW_GAP) * width:
                return span
        rest = np.zeros_like(self._usable)
        rest[self._inside] = usable
        if np.count_nonzero(rest) < _LEAST_SAMPLES:
            return span
        inner = span_of(self._chosen(rest))
        is_picture = self._is_picture(rest, inner, fill=~rest)
        return _faded(span, inner, span.width / width - 1) if width and is_picture else span

    def _possible_fills(self, span: Span) -> list[float]:
        """The span's ends if many samples have them, and the values of flat areas near the ends."""
        if not 0 < span.width < math.inf:
            return []
        kind, least = self._values.dtype.type, _TAIL * self._values.size
        fills = [end for end in span if np.count_nonzero(self._values == kind(end)) > least]
        flat = self._chosen(self._flat & self._usable)
        stride = len(flat) // _FLAT_SAMPLES + 1
        few, reach = np.sort(flat[::stride]).tolist(), _OVERSHOOT * span.width
        lowest = few[: bisect.bisect(few, span.low + reach)]
        highest = few[bisect.bisect(few, span.high - reach) :]
        for outer in filter(None, (lowest, highest)):
            median = outer[len(outer) // 2]  # a value that most of them have is also this
            often = outer.count(median) > max(1, least / 4 / stride, len(outer) / 3)
            if often and median not in fills:
                fills.append(float(median))
        return fills

    def _stands_apart(self, value: float, span: Span) -> bool:
        """Whether no smooth part of the scene comes near this value, as it does to saturation."""
        kind, count = self._values.dtype.type, self._values.size
        start = span.clip(value + _BAND_START * _inwards(value, span))
        end = span.clip(value + _BAND_END * _inwards(value, span))
        spreads = self._brightest - self._darkest  # signed integers may wrap round below 0
        smooth = ((spreads > 0) & (spreads <= kind(abs(end - start)))).ravel()
        near = (self._between(start, end) & self._usable).ravel()
        # A rim that runs along the diagonal looks smooth, but its neighbours in the row do not.
        channels = self._values[0, 0].size
        scene = (near & smooth)[channels:] & near[:-channels]
        return bool(np.count_nonzero(scene) < _MOST_SMOOTH * count)

    def _chosen(self, which: np.ndarray) -> np.ndarray:
        """The values of these samples. Indexing with them would take several times as long."""
        return self._values.compress(which.ravel())

    def _between(self, one: float, other: float) -> np.ndarray:
        """The samples from one value to another, whichever is the larger."""
        low, high = map(self._values.dtype.type, sorted((one, other)))
        return (self._values >= low) & (self._values <= high)

    def _clear_of(self, fill: np.ndarray, value: float) -> np.ndarray:
        """The usable samples that hold no pixel of a fill, and are not in the rim of its areas."""
        pixel = self._values.dtype.type(value)
        untouched = self._usable & ~fill & (self._darkest != pixel) & (self._brightest != pixel)
        areas = fill & self._flat
        # The fill of a corner thins out along the image's edge, until only its rim is left.
        areas[:_EDGE] = areas[-_EDGE:] = areas[:, :_EDGE] = areas[:, -_EDGE:] = True
        clear = untouched & ~self._with_rim(areas)
        scattered = np.count_nonzero(clear) < np.count_nonzero(untouched) / 4
        return untouched if scattered else clear

    def _is_picture(self, rest: np.ndarray, span: Span, fill: np.ndarray) -> bool:
        """Whether these samples are the whole picture, so that the fill is not part of it.

        They are not if they are few or nearly all flat, as around lights in the dark; if the rim
        is wide, as in a harsh scene; or if they vary only by noise, as plain shapes do.
        """
        varied = np.count_nonzero(rest & ~self._flat)
        if varied < _LEAST_PICTURE * np.count_nonzero(self._usable):
            return False
        dropped = self._usable & ~rest & ~fill
        others = self._values[self._inside][dropped[self._inside]].astype(float)
        margin = _NARROW_GAP * span.width
        rim = np.count_nonzero((others < span.low - margin) | (others > span.high + margin))
        if rim > min(_MOST_RIM * np.count_nonzero(rest), np.count_nonzero(fill)):
            return False
        if self._has_counts and span.width >= LEAST_COUNTS:
            return True
        spreads = self._brightest[rest][::16].astype(float) - self._darkest[rest][::16]
        return span.width > _MOST_NOISE_SPAN * float(np.median(np.nan_to_num(spreads)))

    def _with_rim(self, area: np.ndarray, parallax: float = 0.0) -> np.ndarray:
        reach = self._reach
        leftwards = math.ceil(parallax * area.shape[1])
        kernel = np.ones((2 * reach + 1, 2 * reach + 1 + leftwards), np.uint8)
        wider = cv2.dilate(area.astype(np.uint8, order="C"), kernel, anchor=(reach, reach))
        return wider.view(bool).reshape(area.shape)


def span_of(values: np.ndarray) -> Span:
    """The span of a flat array that is not empty."""
    tail = int(_TAIL * len(values))
    if not tail < _GROUPS < len(values):
        ends = np.partition(values, (tail, len(values) - 1 - tail))
        return Span(float(ends[tail]), float(ends[-1 - tail]))
    # The n-th smallest of the groups' minima is no less than the n-th smallest of all. Sorting the
    # few values below it gives the same result as a partition, in a fraction of the time.
    groups = values[: len(values) // _GROUPS * _GROUPS].reshape(-1, _GROUPS)
    low = np.partition(groups.min(axis=0), tail)[tail]
    high = np.partition(groups.max(axis=0), -1 - tail)[-1 - tail]
    lower, higher = values.compress(values < low), values.compress(values > high)
    if len(lower) > tail:
        low = np.sort(lower)[tail]
    if len(higher) > tail:
        high = np.sort(higher)[-1 - tail]
    return Span(float(low), float(high))


def _faded(whole: Span, inner: Span, gap: float) -> Span:
    """The span without a fill, or one between the two if the gap to the fill is not wide."""
    if gap >= _WIDE_GAP:
        return inner
    kept = (_WIDE_GAP - gap) / (_WIDE_GAP - _NARROW_GAP)
    low = inner.low + kept * (whole.low - inner.low)
    return Span(low, inner.high + kept * (whole.high - inner.high))


def _diagonals(image: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return image[:-2:step, :-2:step], image[1:-1:step, 1:-1:step], image[2::step, 2::step]


def _inwards(value: float, span: Span) -> float:
    """The span's width, with the sign that leads from this value towards its middle."""
    return span.width if value - span.low < span.high - value else -span.width
