"""A frame as the tracking kernels read it: smoothed, at every octave, with a rim around it."""

from __future__ import annotations

import cv2
import numpy as np
from numba import from_dtype, types

from ffd_ros.kernels.jit import kernel
from ffd_ros.kernels.sampling import WORDS
from ffd_ros.kernels.simd import pointer
from ffd_ros.kernels.vectors import LANES
from ffd_ros.tracking.settings import TrackerSettings

#: Pixels beyond each edge of a level, which repeat that edge.
RIM = 12
#: Counts to one grey level. The sums of the smoothing are kept whole, for the sake of dark images.
GAIN = 16
#: A level is where its pixel (0, 0) lies in `pixels`, the step to its next row, and its size.
LEVEL_DTYPE = np.dtype([(name, np.int64) for name in ("origin", "pitch", "width", "height")])
#: The Numba types of `pair_arrays`.
PAIR = WORDS, from_dtype(LEVEL_DTYPE)[::1], WORDS

_LEAST_SIDE = 16
MOST_LEVELS = 8


def equalise(grey: np.ndarray, settings: TrackerSettings) -> np.ndarray:
    """The image after CLAHE, if that is on."""
    return cv2.createCLAHE(3.0, (8, 8)).apply(grey) if settings.clahe else grey


@kernel(types.Array(types.uint8, 2, "C", readonly=True), *PAIR)
def _build(grey: np.ndarray, pixels: np.ndarray, levels: np.ndarray, line: np.ndarray) -> None:
    """Level 0 is `grey` under [1 2 1]; each next is every second pixel under [1 4 6 4 1] / 16.

    Pointers spare the loops the test for negative indices, which would keep them from vectors.
    """
    sums, pairs = pointer(line.ctypes.data, np.uint16), pointer(line.ctypes.data, np.uint32)
    for number in range(len(levels)):
        level, finer = levels[number], levels[number - 1]
        width, height, pitch = level.width, level.height, level.pitch
        for y in range(height):
            out = pointer(pixels.ctypes.data + 2 * (level.origin + y * pitch - RIM), np.uint16)
            if number == 0:
                here = pointer(grey.ctypes.data + y * width, np.uint8)
                above = -width if y else 0
                below = width if y < height - 1 else 0
                for x in range(width):
                    sums[x + 1] = here[x + above] + 2 * here[x] + here[x + below]
                sums[0] = sums[1]
                sums[width + 1] = sums[width]
                for x in range(width):
                    out[x + RIM] = sums[x] + 2 * sums[x + 1] + sums[x + 2]
            else:
                down = finer.pitch
                start = finer.origin + (2 * y - 2) * down - 2
                top = pointer(pixels.ctypes.data + 2 * start, np.uint16)
                for x in range(2 * width + 3):
                    outer = top[x] + top[x + 4 * down] + 8
                    inner = 4 * (top[x + down] + top[x + 3 * down]) + 6 * top[x + 2 * down]
                    sums[x] = np.uint16(outer + inner) >> 4
                for x in range(width):  # a pair is an even pixel's sum and, above it, the next
                    evens = pairs[x] + 6 * pairs[x + 1] + pairs[x + 2]
                    odds = np.uint32(pairs[x] + pairs[x + 1]) >> 16
                    out[x + RIM] = np.uint16(evens + 4 * odds + 8) >> 4
            first, last = out[RIM], out[RIM + width - 1]
            for x in range(RIM):
                out[x] = first
                out[RIM + width + x] = last
        top = pointer(pixels.ctypes.data + 2 * (level.origin - RIM), np.uint16)
        for y in range(2 * RIM):
            source = 0 if y < RIM else (height - 1) * pitch
            target = (y - RIM if y < RIM else height + y - RIM) * pitch
            for x in range(pitch):
                top[target + x] = top[source + x]


class Pyramid:
    """Memory for the levels of one image. Pixel (x, y) of level k lies at (x, y) * 2^k."""

    def __init__(self, most_levels: int = MOST_LEVELS) -> None:
        self._most_levels = most_levels
        self._allocate(0, 0)

    @classmethod
    def of(cls, grey: np.ndarray) -> Pyramid:
        """A new one that has loaded this image."""
        pyramid = cls()
        pyramid.load(grey)
        return pyramid

    def load(self, grey: np.ndarray) -> None:
        """Take an 8-bit grey image with at least one pixel."""
        if grey.ndim != 2 or grey.dtype != np.uint8 or not grey.size:
            raise ValueError(
                f"the image must be 8-bit grey, not {grey.dtype} of shape {grey.shape}"
            )
        if grey.shape != self.shape:
            self._allocate(*grey.shape)
        _build(np.ascontiguousarray(grey), self.pixels, self.levels, self._line)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, number: int) -> np.ndarray:
        """A level without its rim, in counts of 1 / GAIN."""
        origin, pitch, width, height = self.levels[number].item()
        return self.pixels[origin : origin + height * pitch].reshape(height, pitch)[:, :width]

    def _allocate(self, height: int, width: int) -> None:
        #: The height and width of the image.
        self.shape = height, width
        self._line = np.zeros(width + 6, np.uint16)
        levels: list[tuple[int, int, int, int]] = []
        size = 0
        while not levels or (min(height, width) >= _LEAST_SIDE and len(levels) < self._most_levels):
            pitch = width + 2 * RIM
            levels.append((size + RIM * pitch + RIM, pitch, width, height))
            size += (height + 2 * RIM) * pitch
            height, width = (height + 1) // 2, (width + 1) // 2
        self.pixels = np.zeros(size + 2 * LANES, np.uint16)  # a vector may overrun the last row
        self.levels = np.array(levels, LEVEL_DTYPE)


#: Two pyramids of one shape: where points come from, and where they are looked for.
Pair = tuple[Pyramid, Pyramid]


def pair_arrays(pyramids: Pair) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For kernels, as PAIR: the first's pixels, the levels that both have, the second's pixels."""
    first, second = pyramids
    if first.shape != second.shape:
        sizes = " and ".join(f"{width}x{height}" for height, width in (first.shape, second.shape))
        raise ValueError(f"the two images must have one size, not {sizes}")
    return first.pixels, first.levels[: len(second.levels)], second.pixels
