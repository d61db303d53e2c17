"""Which frames and tracks VINS is sent. No ROS is needed here.

Its estimators keep the features of a window of 11 frames in an array of 1000, and do not check.
"""

from __future__ import annotations

from collections import deque

import numpy as np

_CAPACITY = 1000
_WINDOW = 11
#: Tracks a frame. VINS-Fusion counts those seen in four frames of its window, so each is in the
#: fourth or the eighth. VINS-Mono counts those seen in two: to overflow, its window would have to
#: trade over three quarters of these for new ones, three times, while each lasts two keyframes.
MOST_TRACKS = {"mono": 300, "fusion": _CAPACITY // 2}
_JITTER = 0.1  # of a period


class Schedule:
    """Thins frames out to a rate, by their stamps."""

    def __init__(self) -> None:
        self._slot = -np.inf

    def due(self, seconds: float, rate: float) -> bool:
        """Whether to send this frame; a `rate` of 0 sends all."""
        period = 1 / rate if rate else 0.0
        if seconds < self._slot + (1 - _JITTER) * period:
            return False
        # Slots keep their beat, so that 20 Hz thinned to 15 does not become 10.
        self._slot = self._slot + period if seconds < self._slot + 2 * period else seconds
        return True


class FeatureChoice:
    """A track that has been sent is sent until it ends: VINS takes its frames to be consecutive."""

    def __init__(self) -> None:
        self._sent: deque[np.ndarray] = deque(maxlen=_WINDOW - 1)

    def choose(self, tracks: np.ndarray, kind: str) -> np.ndarray:
        """Return the tracks to send. They must come oldest first."""
        tracks = tracks[tracks["age"] > 1]
        chosen = np.isin(tracks["id"], self._sent[-1] if self._sent else [])
        # When tracks end fastest, every frame is a keyframe, and the window is the last ones sent.
        held = len(np.unique(np.concatenate(self._sent))) if self._sent else 0
        room = min(MOST_TRACKS[kind] - int(chosen.sum()), _CAPACITY - held)
        chosen[np.flatnonzero(~chosen)[: max(room, 0)]] = True
        self._sent.append(tracks["id"][chosen])
        return tracks[chosen]
