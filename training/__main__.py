"""`make weights`: learn the `ffd` descriptor's weights, into output/weights.npz.

The seed fixes the views and the steps. Other processors round differently, and so arrive at other
weights that are as good. Replacing the package's file makes every stored descriptor useless.
"""

from __future__ import annotations

from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch.nn import functional

from benchmarks.report import OUTPUT
from ffd_ros import Detector
from ffd_ros.detection.keypoints import positions
from ffd_ros.features.bits import BITS, INVARIANTS, MIXES, ONE, SOFTENING
from ffd_ros.features.harmonics import CHANNELS, ORDERS, SIZE, harmonics
from ffd_ros.features.lanes import by_keypoint
from ffd_ros.features.patches import sample_patches
from training.views import PHOTOS, Views, courtyard_views, photo_views

_VIEWS_OF_A_PHOTO, _VIEWS_OF_THE_COURTYARD = 16, 100
_STEPS, _RATE, _SHARPNESS = 2500, 0.015, 17
_PAIRS_A_STEP, _STRANGERS_A_STEP = 256, 128
_SAME_PIXELS = 2.5
_LEVEL_RADIANS = 0.15  # the deviation of the roll that upright descriptors learn to bear


class Example(NamedTuple):
    """The harmonics of two views' keypoints. The first `shared` of each are the same points."""

    first: torch.Tensor
    second: torch.Tensor
    shared: int
    roll: float  # radians from the first view to the second


def example(views: Views, detector: Detector) -> Example:
    """Keypoints are the same if each is the other's nearest."""
    a, b = detector.detect(views.first), detector.detect(views.second)
    places = cv2.remap(views.places, positions(a)[None], None, cv2.INTER_LINEAR)[0]
    distances = np.nan_to_num(np.hypot(places[:, :1] - b["x"], places[:, 1:] - b["y"]), nan=np.inf)
    nearest = distances.argmin(axis=1)
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(a))
    i = np.flatnonzero(mutual & (distances.min(axis=1) < _SAME_PIXELS))

    def measure(image: np.ndarray, keypoints: np.ndarray, shared: np.ndarray) -> torch.Tensor:
        ordered = np.concatenate([keypoints[shared], np.delete(keypoints, shared)])
        places = np.array([ordered["x"], ordered["y"], ordered["scale"]])
        parts = [by_keypoint(harmonics(p), SIZE) for _, p in sample_patches(image, places)]
        return torch.from_numpy(np.vstack(parts)[: len(ordered)])

    first, second = measure(views.first, a, i), measure(views.second, b, nearest[i])
    turns = _waves(second[: len(i)])[:, 0] * _waves(first[: len(i)])[:, 0].conj()
    return Example(first, second, len(i), float(turns.sum().angle()))


def _waves(values: torch.Tensor) -> torch.Tensor:
    parts = values[:, CHANNELS:].reshape(-1, ORDERS, 2, CHANNELS)
    return torch.complex(parts[:, :, 0], parts[:, :, 1])


def turned(values: torch.Tensor, radians: float) -> torch.Tensor:
    """The harmonics in an image that is turned so."""
    waves = _waves(values) * torch.exp(1j * radians * torch.arange(1, ORDERS + 1))[:, None]
    return torch.hstack([values[:, :CHANNELS], torch.stack([waves.real, waves.imag], 2).flatten(1)])


class Network(torch.nn.Module):
    """features/bits.py, up to the signs."""

    def __init__(self, upright: bool, sums: torch.Tensor) -> None:
        super().__init__()
        self.upright = upright
        self.mixing = torch.nn.Parameter(torch.randn(ORDERS, CHANNELS, MIXES, dtype=torch.cfloat))
        self.layer = torch.nn.Linear(SIZE if upright else INVARIANTS, BITS, bias=False)
        self.bias = torch.nn.Parameter(torch.zeros(BITS))
        # Harmonics are small and their sums off centre; steps are even once that is undone.
        self.centre = functional.pad(sums, (0, self.layer.in_features - CHANNELS))
        self.gain = torch.ones(self.layer.in_features)
        self.gain[: SIZE if upright else CHANNELS] = 4

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        """A row of BITS for each row of harmonics."""
        if not self.upright:
            mixes = torch.einsum("koc,ocm->kom", _waves(values), self.mixing)
            mixes = mixes * (mixes.real**2 + mixes.imag**2 + float(SOFTENING)) ** -0.25
            products = torch.view_as_real(mixes * mixes.roll(1, 2).conj())
            values = torch.hstack([values[:, :CHANNELS], products.flatten(1)])
        return self.layer((values - self.centre) * self.gain) + self.bias

    @torch.no_grad()
    def integers(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights and offsets. A sign does not depend on a factor, so each bit has its own."""
        weights = self.layer.weight * self.gain
        factors = 127 / weights.abs().amax(dim=1)
        weights = (weights * factors[:, None]).round()
        offsets = float(ONE) * (factors * self.bias - weights @ self.centre)
        return weights.numpy().astype(np.int8), offsets.round().numpy().astype(np.int32)


def train(examples: list[Example], upright: bool, rng: np.random.Generator) -> Network:
    """Each keypoint should pick its partner among the other view's, by ever harder signs."""
    sums = torch.vstack([each.first[:, :CHANNELS] for each in examples]).mean(dim=0)
    network = Network(upright, sums)
    optimiser = torch.optim.Adam(network.parameters())
    for progress in np.arange(_STEPS) / _STEPS:
        first, second, shared, roll = examples[rng.integers(len(examples))]
        pairs = rng.permutation(shared)[:_PAIRS_A_STEP]
        a, b = (
            view[np.r_[pairs, shared + rng.permutation(len(view) - shared)[:_STRANGERS_A_STEP]]]
            for view in (first, second)
        )
        if upright:
            a = turned(a, roll + rng.normal(0, _LEVEL_RADIANS))
        hardness = BITS**0.5 * (1 + 2 * progress)
        a, b = (torch.tanh(hardness * functional.normalize(network(view))) for view in (a, b))
        likeness = _SHARPNESS * functional.normalize(a) @ functional.normalize(b).T
        truth = torch.arange(len(pairs))
        loss = sum(functional.cross_entropy(m[: len(pairs)], truth) for m in (likeness, likeness.T))
        optimiser.param_groups[0]["lr"] = _RATE * min(1, 2 * (1 - progress))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network


def main() -> None:
    """Render, learn and save."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    detector = Detector(tau_lc=0.03, max_keypoints=1000, profile="robust")
    examples = [example(photo_views(name, rng), detector) for name in PHOTOS * _VIEWS_OF_A_PHOTO]
    examples += [example(courtyard_views(rng), detector) for _ in range(_VIEWS_OF_THE_COURTYARD)]
    examples = [each for each in examples if each.shared >= 40]
    print(f"{len(examples)} pairs of views share {sum(each.shared for each in examples)} keypoints")
    free, level = train(examples, False, rng), train(examples, True, rng)
    names = "weights", "offsets", "upright_weights", "upright_offsets"
    arrays = dict(zip(names, (*free.integers(), *level.integers()), strict=True))
    OUTPUT.mkdir(exist_ok=True)
    np.savez_compressed(OUTPUT / "weights.npz", mixing=free.mixing.detach().numpy(), **arrays)
    print(f"wrote {OUTPUT / 'weights.npz'}")


if __name__ == "__main__":
    main()
