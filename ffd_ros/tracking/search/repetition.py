"""Choosing among the copies of a repeated pattern, of which Lucas-Kanade takes the nearest.

Two matches that fit equally are no match. The points that the ratio test decides, by a stain for
instance, decide for their neighbours. Failing that the prediction decides, if it is much closer to
one copy than to the next. Failing that too, the motion is ambiguous.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import cv2
import numpy as np

from ffd_ros.tracking.alignment.pyramid import Pair
from ffd_ros.tracking.alignment.ratio_test import Ranking, rank_rivals
from ffd_ros.tracking.search.coarse_to_fine import CLOSE_PIXELS, TrackMatches, sample_of
from ffd_ros.tracking.search.neighbours import neighbours_flow
from ffd_ros.tracking.search.self_similarity import share_with_twins
from ffd_ros.tracking.search.wide_search import find_rivals
from ffd_ros.tracking.settings import TrackerSettings

#: The share of the sample from which a picture repeats, is mispredicted, or is ambiguous.
_SHARE = 1 / 3
_LEAST_POINTS = 5  # fewer are evidence of nothing
#: A prediction decides if it is within this share of the period from a copy, or within these
#: pixels, since none is better than that where a floor's period shrinks towards the horizon.
_SMALL_SHARE, _SMALL_PIXELS = 1 / 6, 2.0
_STILL_PIXELS = 0.25  # a frame: the camera stands still
_PROBE_STRIDE = 4  # a start that has few twins searches so few of the sample at first
_TWIN_SHARE = 0.5  # of the points, for a picture that may have begun to repeat
# Frames to wait after finding no twins, and no copies. Either test then takes under 1% of the time.
_WAIT_FOR_TWINS, _WAIT_FOR_COPIES = 30, 600


class Repetition:
    """Remembers whether the picture repeats, and corrects the coarse search where it does."""

    def __init__(self) -> None:
        #: Whether the last frame's motion is known only up to a period of the pattern.
        self.ambiguous = False
        self._period: float | None = None  # pixels; None unless the picture is known to repeat
        self._frames_to_wait = 0

    def check(
        self,
        pyramids: Pair,
        starts: np.ndarray,
        predictions: list[np.ndarray],
        coarse: TrackMatches,
        first: bool,
        settings: TrackerSettings,
    ) -> tuple[list[np.ndarray], TrackMatches]:
        """Take a frame's predictions and coarse search; returns them as the fine search needs them.

        `first` says that none of the points has been followed before.
        """
        self._frames_to_wait -= 1
        guesses = starts + predictions[0] if predictions else starts
        due = self._is_due(pyramids, starts, guesses, coarse, first, settings)
        if due and (resolved := self._resolve(pyramids, starts, guesses, coarse, settings)):
            guesses, coarse = resolved
            # A point whose own flow led to another copy gets its neighbours' flow as a second try.
            predictions = [guesses - starts, np.zeros_like(starts)]
        elif not due and self._period is not None:
            # The few that are far from their prediction may be on copies, and must guide no others.
            near = _errors(guesses, coarse) <= _small(self._period)
            coarse = TrackMatches(coarse.ends, coarse.zncc * near)
        return predictions, coarse

    def _is_due(
        self,
        pyramids: Pair,
        starts: np.ndarray,
        guesses: np.ndarray,
        coarse: TrackMatches,
        first: bool,
        settings: TrackerSettings,
    ) -> bool:
        """Whether the coarse search may have locked onto the wrong copies."""
        found = coarse.zncc > 0
        if self.ambiguous:
            return True
        if first:
            return bool(np.count_nonzero(found) >= _LEAST_POINTS) and (
                share_with_twins(pyramids[0], starts) >= _TWIN_SHARE
                or _repeats(_wide_search(pyramids, starts, guesses, settings, _PROBE_STRIDE))
            )
        if self._period is not None:
            return _many(_errors(guesses, coarse)[found] > _small(self._period))
        if self._frames_to_wait > 0 or not _many(_errors(guesses, coarse)[found] > CLOSE_PIXELS):
            return False
        twins = share_with_twins(pyramids[0], starts) >= _TWIN_SHARE
        self._frames_to_wait = _WAIT_FOR_COPIES if twins else _WAIT_FOR_TWINS
        return twins

    def _resolve(
        self,
        pyramids: Pair,
        starts: np.ndarray,
        guesses: np.ndarray,
        coarse: TrackMatches,
        settings: TrackerSettings,
    ) -> tuple[np.ndarray, TrackMatches] | None:
        """Better guesses for all points, and the sample's matches; None if nothing repeats."""
        if self.ambiguous:  # every prediction comes from a motion that was itself ambiguous
            guesses = starts
        elif self._period:  # the one level that suits it mostly settles the frame
            ranking = _wide_search(pyramids, starts, guesses, settings, period=self._period)
            if _repeats(ranking):
                choice = _choose(pyramids, starts, guesses, coarse, ranking, was_ambiguous=False)
                if choice.is_guided and not choice.is_ambiguous:
                    self._period = choice.period
                    return choice.guesses, choice.matches
        ranking = _wide_search(pyramids, starts, guesses, settings)
        if np.count_nonzero(ranking.matched) < _LEAST_POINTS:
            return None  # a blank or blurred frame settles nothing
        if not _repeats(ranking):
            self.ambiguous, self._period = False, None
            return None
        choice = _choose(pyramids, starts, guesses, coarse, ranking, self.ambiguous)
        self.ambiguous, self._period = choice.is_ambiguous, choice.period
        return choice.guesses, choice.matches


class _Choice(NamedTuple):
    """Which copies the sample is taken to have moved to."""

    guesses: np.ndarray  # of all points
    matches: TrackMatches
    period: float
    is_guided: bool  # by points that the ratio test has decided
    is_ambiguous: bool


def _choose(
    pyramids: Pair,
    starts: np.ndarray,
    guesses: np.ndarray,
    coarse: TrackMatches,
    ranking: Ranking,
    was_ambiguous: bool,
) -> _Choice:
    """Choose among the rivals of a picture that repeats."""
    periods = _periods(ranking)
    period = float(np.median(periods[np.isfinite(periods)]))

    # Within a period of the image's edge, a match may be alone because its copies are outside.
    insets = _insets(sample_of(guesses), pyramids)
    decided = ranking.decided & (insets >= min(period, np.median(insets)))
    guided = _guided_by(starts, guesses, ranking.best, decided, _small(period))
    guesses = guesses if guided is None else guided

    offsets = np.linalg.norm(ranking.places - sample_of(guesses)[:, None], axis=2)
    distances = np.where(ranking.equal, offsets, np.inf)
    believed = guided is not None or not was_ambiguous
    near = distances.min(axis=1) <= (_small(periods) if believed else _STILL_PIXELS)
    counted = ranking.matched & (_insets(sample_of(guesses), pyramids) > 0)
    tied = counted & ~ranking.decided & ~near
    # A point without a match speaks neither for raising the alarm nor for ending it.
    is_ambiguous = _many(tied[counted] if was_ambiguous else tied)

    chosen = np.arange(len(distances)), distances.argmin(axis=1)
    zncc = (1 - ranking.costs[chosen]) * (counted & (~tied | is_ambiguous))
    ends = np.where(ranking.matched[:, None], ranking.places[chosen], coarse.ends)
    matches = TrackMatches(ends, np.where(ranking.matched, zncc, coarse.zncc))
    return _Choice(guesses, matches, period, guided is not None, is_ambiguous)


def _wide_search(
    pyramids: Pair,
    starts: np.ndarray,
    guesses: np.ndarray,
    settings: TrackerSettings,
    stride: int = 1,
    period: float | None = None,
) -> Ranking:
    """The rivals of every so many of the sample."""
    sample = sample_of(starts)[::stride]
    rivals = find_rivals(pyramids, sample, sample_of(guesses)[::stride], settings, period)
    return rank_rivals(pyramids, sample, rivals)


def _repeats(ranking: Ranking) -> bool:
    """Whether many of the points that have a good match have several."""
    several = np.count_nonzero(np.isfinite(_periods(ranking)))
    return bool(several >= max(_SHARE * np.count_nonzero(ranking.matched), 1))


def _small(period: Any) -> Any:
    """The pixels that are small beside a period, or beside each of an array of them."""
    return np.maximum(_SMALL_SHARE * period, _SMALL_PIXELS)


def _many(flags: np.ndarray) -> bool:
    return bool(np.count_nonzero(flags) >= max(_SHARE * len(flags), _LEAST_POINTS))


def _errors(guesses: np.ndarray, coarse: TrackMatches) -> np.ndarray:
    """The pixels between the sample's matches and their guesses."""
    return np.hypot(*(coarse.ends - sample_of(guesses)).T)


def _insets(places: np.ndarray, pyramids: Pair) -> np.ndarray:
    """The pixels from each place to the image's edge; negative outside."""
    return np.minimum(places, np.array(pyramids[0].shape[::-1]) - 1 - places).min(axis=1)


def _periods(ranking: Ranking) -> np.ndarray:
    """For each point, the least distance between two of its good matches; infinite without two."""
    x, y = np.where(ranking.good, ranking.places.transpose(2, 0, 1), np.nan)
    squares = (x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2
    return np.sqrt(np.where(squares > 0, squares, np.inf).min(axis=(1, 2)))


def _guided_by(
    starts: np.ndarray, guesses: np.ndarray, ends: np.ndarray, decided: np.ndarray, tolerance: float
) -> np.ndarray | None:
    """The guesses as the decided points of the sample correct them; None unless most agree.

    A pattern lies on a plane, so a homography carries the correction far, also under a tilted
    camera. The neighbours' median adds what is off that plane.
    """
    if np.count_nonzero(decided) < _LEAST_POINTS:
        return None
    known, ends = sample_of(starts)[decided], ends[decided]
    homography, inliers = cv2.findHomography(
        sample_of(guesses)[decided], ends, cv2.RANSAC, CLOSE_PIXELS
    )
    if homography is not None and np.count_nonzero(inliers) >= 4 + _LEAST_POINTS:  # any 4 fit one
        guesses = cv2.perspectiveTransform(guesses[None], homography)[0]
    residuals = ends - sample_of(guesses)[decided]
    guesses = guesses + neighbours_flow(starts, known, residuals, _LEAST_POINTS)
    agree = np.count_nonzero(np.hypot(*(sample_of(guesses)[decided] - ends).T) <= tolerance)
    return guesses if agree >= max(_LEAST_POINTS, len(ends) / 2) else None
