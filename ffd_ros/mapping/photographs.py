"""Matching a collection of photographs for structure from motion."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ffd_ros.mapping.index import Index
from ffd_ros.matching.matcher import PreparedImage
from ffd_ros.matching.pair import match_views
from ffd_ros.matching.tracks import Tracks
from ffd_ros.matching.views import View
from ffd_ros.matching.working_image import WorkingImage
from ffd_ros.tracking.alignment.pyramid import Pyramid

#: An image is matched with so many before it, and with so many that have like descriptors.
PRECEDING, ALIKE = 4, 20
_CACHED = 2 * (PRECEDING + ALIKE)


class Collection:
    """Images wait in a folder, so that few are in memory however many there are."""

    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._descriptors: list[np.ndarray] = []
        self._load = functools.lru_cache(_CACHED)(self._read)
        self.tracks = Tracks(0)
        #: The pairs that overlap, the earlier image first.
        self.overlapping: list[tuple[int, int]] = []

    def __len__(self) -> int:
        return len(self._descriptors)

    def add(self, prepared: PreparedImage) -> None:
        """Take the next image, which has `ffd` descriptors."""
        view = prepared.view
        with (self._scratch / f"{len(self)}.pickle").open("wb") as file:
            pickle.dump((prepared.image, view.positions, view.scales), file)
        self._descriptors.append(view.descriptors)

    def pairs(self) -> list[list[int]]:
        """For each image, the earlier ones to match it with. In a small collection, that is all."""
        index, earlier = Index(), [set(range(n)[-PRECEDING:]) for n in range(len(self))]
        index.extend(self._descriptors)
        for number, descriptors in enumerate(self._descriptors):
            ranked = np.argsort(-index.scores(descriptors), kind="stable")
            for other in ranked[ranked != number][:ALIKE].tolist():
                earlier[max(number, other)].add(min(number, other))
        return [sorted(each) for each in earlier]

    def match(self, pairs: list[list[int]], advance: Callable[[], object]) -> None:
        """Fill `tracks` and `overlapping`. `advance` is called after each pair."""
        self.tracks, self.overlapping = Tracks(len(self)), []
        for number, earlier in enumerate(pairs):
            found = {}
            for other in earlier:
                found[other] = match_views(self._load(other)[1], self._load(number)[1])
                advance()
            for other in sorted(found, key=lambda other: -len(found[other])):
                if len(found[other]):
                    self.tracks.add(other, number, found[other])
                    self.overlapping.append((other, number))

    def keypoints(self, number: int) -> np.ndarray:
        """The n x 2 positions of an image's points, in its own pixels."""
        return self._load(number)[0].to_original(self.tracks.positions[number])

    def _read(self, number: int) -> tuple[WorkingImage, View]:
        with (self._scratch / f"{number}.pickle").open("rb") as file:
            image, positions, scales = pickle.load(file)
        descriptors = self._descriptors[number]
        return image, View(Pyramid.of(image.grey), positions, scales, descriptors, image.allowed)
