"""Each kernel against its plain version, on random input, between pages that it may not touch."""

import cv2
import numba
import numpy as np
import pytest
from numba import types

from ffd_ros import Tracker, TrackerSettings
from ffd_ros.kernels.jit import kernel
from ffd_ros.tracking.alignment.lucas_kanade import lucas_kanade
from ffd_ros.tracking.alignment.pyramid import RIM, Pyramid
from ffd_ros.tracking.alignment.reference_patches import (
    REFERENCE_DTYPE,
    ReferencePatches,
    align_once,
)
from ffd_ros.tracking.outliers.ransac import DOUBLES, PAIRS, SCRATCH, fit, make_scratch
from ffd_ros.tracking.outliers.rigid_groups import residuals
from ffd_ros.tracking.search.neighbours import neighbours_flow
from ffd_ros.tracking.seeding.placement import choose
from ffd_ros.tracking.stereo.curves import Curves, sample_row
from ffd_ros.tracking.stereo.matcher import StereoMatcher
from ffd_ros.tracking.stereo.row_search import MOST_RIVALS, search_rows

from . import plain
from .test_tracker import guided

pytestmark = pytest.mark.usefixtures("fences")

SHAPES = [(1, 1), (1, 70), (70, 1), (3, 4), (9, 11), (12, 700), (700, 12), (31, 33), (64, 97)]
WINDOWS = [7, 8, 15, 16, 17, 32, 33, 63]
WILD = [np.nan, np.inf, -np.inf, 1e30, -1e30, 3e9, -1e5, 500, -1, -0.999]


def picture(rng, shape):
    noise = cv2.GaussianBlur(rng.random(shape), (0, 0), rng.uniform(1.2, 2.5))
    return cv2.normalize(noise, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U).reshape(shape)


def warped(rng, image, matrix):
    moved = cv2.warpAffine(image, matrix, image.shape[::-1], borderMode=cv2.BORDER_REFLECT)
    return np.clip(0.8 * moved + rng.normal(20, 1, image.shape), 0, 255).astype(np.uint8)


def pyramids(*images):
    made = tuple(Pyramid() for _ in images)
    for pyramid, image in zip(made, images, strict=True):
        pyramid.load(image)
    return made


def scattered(rng, shape, count):
    """Points in the image, many of them on or near its edges."""
    last = np.array(shape[::-1]) - 1
    return (rng.uniform(-0.08, 1.08, (count, 2)) * last).clip(0, last).astype(np.float32)


def spoil(rng, values):
    values.flat[rng.choice(values.size, len(WILD), replace=False)] = WILD
    return values


def disagreements(found, ends, expected):
    """Rounding can tip a threshold or an iteration, so callers allow a few."""
    return sum(
        ok != (end is not None) or (ok and np.abs(ours - end).max() > 0.01)
        for ok, ours, end in zip(found, ends, expected, strict=True)
    )


@pytest.mark.parametrize("shape", [*SHAPES, (130, 257), (33, 3000)])
def test_pyramid(shape):
    rng, pyramid = np.random.default_rng(0), Pyramid()
    for image in (rng.integers(0, 256, shape, np.uint8), np.full(shape, 255, np.uint8)) * 2:
        pyramid.load(image)
        levels = plain.pyramid(image)
        assert len(pyramid) == len(levels)
        for number, level in enumerate(levels):
            np.testing.assert_array_equal(pyramid[number], level)


@pytest.mark.parametrize("window", WINDOWS)
def test_lucas_kanade(window):
    rng, wrong, followed = np.random.default_rng(window), 0, 0
    for shape in [*SHAPES, (150, 140)]:
        first, shift = picture(rng, shape), rng.uniform(-3, 3, 2)
        images = first, warped(rng, first, np.c_[np.eye(2), shift])
        starts = scattered(rng, shape, 25)
        guesses = spoil(rng, starts + shift + rng.normal(0, 1.5, starts.shape)).astype(np.float32)
        coarsest, forward_backward = int(rng.choice([0, 1, 8])), float(rng.choice([0.05, 0.5, 100]))
        settings = TrackerSettings(window=window, forward_backward=forward_backward)
        ends, zncc = lucas_kanade(pyramids(*images), starts, guesses, coarsest, settings)
        levels = [plain.pyramid(image) for image in images]
        expected = [
            plain.follow(*levels, start, guess, coarsest, window, forward_backward)
            for start, guess in zip(starts.astype(float), guesses.astype(float), strict=True)
        ]
        wrong += disagreements(zncc > 0, ends, expected)
        followed += np.count_nonzero(zncc)
    assert followed > 12
    assert wrong <= 1


@pytest.mark.parametrize("window", WINDOWS)
def test_reference_patches_while_the_picture_turns_and_grows_or_shrinks(window):
    rng, wrong, aligned = np.random.default_rng(window), 0, 0
    for shape in [(3, 4), (9, 11), (12, 300), (300, 12), (64, 97), (150, 140)]:
        first, store, zoom = picture(rng, shape), ReferencePatches(), rng.choice([0.9, 1.13])
        before, starts = first, scattered(rng, shape, 16)
        origins, references = np.c_[starts, np.ones(16)], np.zeros(16, REFERENCE_DTYPE)
        references["slot"] = store.free_slots(16, references["slot"][:0])
        references["level"] = rng.integers(0, min(len(plain.pyramid(first)), 2), 16)
        twins = [plain.ReferencePatch(int(level), window) for level in references["level"]]
        for step in range(1, 8):
            matrix = cv2.getRotationMatrix2D((shape[1] / 2, shape[0] / 2), 3 * step, zoom**step)
            after = warped(rng, first, matrix)
            guesses = (origins @ matrix.T + rng.normal(0, 0.3, (16, 2))).astype(np.float32)
            guesses = spoil(rng, guesses) if step == 7 else guesses
            ends, levels = guesses.copy(), (plain.pyramid(before), plain.pyramid(after))
            zncc = store.align(pyramids(before, after), references, starts, ends, window)
            pairs = zip(twins, starts.astype(float), guesses.astype(float), strict=True)
            expected = [twin.align(*levels, start, guess) for twin, start, guess in pairs]
            wrong += disagreements(zncc > 0, ends, expected)
            aligned += np.count_nonzero(zncc)
            before, starts = after, ends
    assert aligned > 20
    assert wrong <= 0.03 * aligned


@pytest.mark.parametrize("window", [7, 16, 31])
def test_sharpness(window):
    rng = np.random.default_rng(window)
    image = picture(rng, (64, 97))
    starts = rng.uniform(4, 59, (20, 2)).astype(np.float32)
    zncc, found = align_once(pyramids(image, image), starts, starts.copy(), window, 0.0)
    expected = [plain.sharpness(plain.pyramid(image)[0], s, window) for s in starts.astype(float)]
    np.testing.assert_allclose(found[["sharpness", "least_sharpness"]].tolist(), expected, 5e-3)
    np.testing.assert_allclose(zncc, 1, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_row_search(seed):
    rng, wrong, counts = np.random.default_rng(seed), 0, []
    for shape in [*SHAPES, (20, 4500), (21, 400), (21, 2000)]:
        left, shift, slant = picture(rng, shape), rng.uniform(0, 9), rng.choice([0, 0.33])
        if shape[0] == 21:  # with a few rivals, and with too many
            left, slant = np.tile(left[:, :10], shape[1] // 10), 0
        right = warped(rng, left, np.array([[1, -slant, -shift], [0, 1, 0]]))
        pixels = scattered(rng, shape, 30)
        expected = spoil(rng, shift + slant * pixels[:, 1] + rng.normal(0, 4, 30)).astype("f4")
        limits = int(rng.choice([-1, -40])), max(shape[1] // 4, 30)
        rows = (Curves(shape[::-1]),) * 2
        shifts = search_rows(pyramids(left, right), rows, spoil(rng, pixels), limits, expected)
        images = plain.pyramid(left)[0], plain.pyramid(right)[0]
        pairs = zip(pixels.astype(float), expected.astype(float), strict=True)
        plainly = [plain.search_row(*images, pixel, *limits, guess) for pixel, guess in pairs]
        for row, rivals in zip(shifts, plainly, strict=True):
            wrong += row[np.isfinite(row)].tolist() != rivals
            counts.append(len(rivals))
    assert counts.count(1) > 25
    assert max(counts) == MOST_RIVALS
    assert wrong <= 2


def bent(seed, shape):
    """From the places of a view of 90x50 to pixels, in any direction and partly outside."""
    turn = cv2.getRotationMatrix2D((0, 0), 41.0 * seed, 0.5 + 0.2 * seed)[:, :2]

    def pixels_at(places):
        u, v = (places - (45, 25)).T
        return np.c_[u + 0.003 * u * v, v + 0.002 * u * u] @ turn + np.divide(shape[::-1], 2)

    return pixels_at


@numba.njit
def sampled(pixels, levels, table, x, y, out):
    sample_row(pixels, levels[0], table, x, y, len(out) - 15, out, numba.intp(0))


@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_rows_are_sampled_along_their_curves(seed, shape):
    rng, pixels_at = np.random.default_rng(seed), bent(seed, shape)
    (pyramid,), curves = pyramids(picture(rng, shape)), Curves((90, 50), pixels_at)
    wild = Curves((90, 50), lambda places: rng.choice(WILD, places.shape))
    for x, y in [(-RIM, -RIM), (89 + RIM, 49 + RIM), *rng.integers(0, 50, (20, 2))]:
        out, columns = np.zeros(90 + RIM - x + 15, np.float32), np.arange(x, 90 + RIM)
        sampled(pyramid.pixels, pyramid.levels, wild.table, x, y, out)
        assert np.isfinite(out).all()
        sampled(pyramid.pixels, pyramid.levels, curves.table, x, y, out)
        u, v = pixels_at(np.c_[columns, np.full(len(columns), y)]).T
        along = np.array([np.interp(u, np.arange(shape[1]), row) for row in pyramid[0]])
        expected = [np.interp(at, np.arange(shape[0]), a) for at, a in zip(v, along.T, strict=True)]
        np.testing.assert_allclose(out[:-15], expected, atol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_pixels_of_places(seed):
    rng, pixels_at = np.random.default_rng(seed), bent(seed, (64, 97))
    curves, places = Curves((90, 50), pixels_at), rng.uniform(-5, (95, 55), (99, 2)).astype("f4")
    np.testing.assert_allclose(curves.pixels(places), pixels_at(places), atol=1e-3)
    far = np.float32([(each, 9) for each in WILD[:-2]] + [(-16.1, 9), (9, 65.1)])
    assert np.isnan(curves.pixels(far)).all()
    assert np.isnan(curves.pixels(far[:-2, ::-1])).all()


@pytest.mark.parametrize("shape", [*SHAPES, (480, 640), (40, 100_000)])
def test_placement(shape):
    rng = np.random.default_rng(shape)
    for distance, spread in zip((0, 0.5, 1, 7.5, 15, 500), [True, False, True] * 2, strict=True):
        candidates, existing = (scattered(rng, shape, rng.integers(most)) for most in (150, 30))
        arguments = candidates, existing, shape[::-1], distance, int(rng.integers(1, 120)), spread
        assert choose(*arguments).tolist() == plain.choose(*arguments)


@pytest.mark.parametrize("known", [0, 2, 5, 16, 17, 300, 512])
def test_neighbours(known):
    rng = np.random.default_rng(known)
    points, places = (rng.uniform(0, 700, (n, 2)).astype(np.float32) for n in (60, known))
    flows = rng.normal(0, 9, (known, 2)).astype(np.float32)
    for count in (3, 5):
        expected = [
            plain.neighbours_flow(point, places, flows, count) if known >= count else (0, 0)
            for point in points
        ]
        assert (neighbours_flow(points, places, flows, count) != expected).any(axis=1).sum() <= 1


def test_neighbours_among_thousands_and_at_wild_places():
    rng = np.random.default_rng(0)
    points, known = (rng.uniform(0, 700, (n, 2)).astype(np.float32) for n in (60, 5000))
    assert np.abs(neighbours_flow(points, known, known) - points).max() < 80
    flows = np.ones((20, 2), np.float32)
    assert (neighbours_flow(spoil(rng, points), spoil(rng, known[:20]), flows) == 1).all()


@kernel(PAIRS, DOUBLES, types.boolean, types.float64, types.int64, *SCRATCH, DOUBLES)
def _fit(pairs, weights, homography, threshold, trials, chosen, work, fit_weights, errors):
    fit(pairs, weights, homography, threshold, trials, (chosen, work, fit_weights), errors)


def fit_errors(pairs, weights, threshold, homography, trials):
    errors = np.empty(len(weights))
    _fit(pairs, weights, homography, threshold, trials, *make_scratch(len(weights)), errors)
    return errors


def two_views(rng, count, homography):
    points = rng.uniform((-3, -2, 3), (3, 2, 9), (count, 3))
    later = points @ cv2.Rodrigues(rng.normal(0, 0.05, 3))[0].T + rng.normal(0, 0.5, 3) * (
        not homography
    )
    pairs = np.hstack([p[:, :2] / p[:, 2:] for p in (points, later)]).T
    return np.ascontiguousarray(pairs + rng.normal(0, 3e-4, pairs.shape))


@pytest.mark.parametrize("homography", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_ransac(seed, homography):
    rng = np.random.default_rng(seed)
    pairs, ones = two_views(rng, 100, homography), np.ones(100)
    # Under a threshold that all are far within, the search is one least-squares fit.
    expected = plain.squared_errors(pairs, ones, homography)
    np.testing.assert_allclose(fit_errors(pairs, ones, 1.0, homography, 1), expected, 1e-2, 1e-10)
    wrong = two_views(rng, 30, False)
    errors = fit_errors(np.hstack([pairs, wrong]), np.ones(130), 3e-3, homography, 50)
    assert (errors[:100] <= 1).sum() >= 98
    assert (errors[100:] <= 1).sum() <= 4


@pytest.mark.parametrize("homography", [False, True])
def test_ransac_of_too_few_or_wild_pairs(homography):
    rng = np.random.default_rng(0)
    for count in (0, 1, 3):
        assert np.isnan(
            fit_errors(two_views(rng, count, homography), np.ones(count), 1e-2, homography, 9)
        ).all()
    for pairs in (
        np.zeros((4, 40)),
        np.full((4, 40), np.nan),
        spoil(rng, two_views(rng, 40, homography)),
    ):
        errors = fit_errors(pairs, rng.choice([0, 0.2, 1, 1], 40), 1e-2, homography, 50)
        assert not (errors[~np.isfinite(pairs).all(axis=0)] <= 1).any()
        assert not (errors < 0).any()


@pytest.mark.parametrize("seed", range(8))
def test_groups_of_any_size_and_trust(seed):
    rng = np.random.default_rng(seed)
    for count in (0, 1, 14, 15, 16, 60, 400):
        world, movers = two_views(rng, count, seed % 2), two_views(rng, count // 2, False)
        body, noise = np.tile(rng.uniform(-1, 1, (2, count // 3)), (2, 1)), rng.normal(size=(4, 10))
        pairs = np.hstack([world, body, movers, spoil(rng, noise)])
        trust = rng.integers(-1, 2, pairs.shape[1]).astype(np.int8)
        assert not (residuals(pairs, 3e-3, trust) < 0).any()
        assert not residuals(pairs, 3e-3, np.full_like(trust, -1)).any()
        if count >= 60:
            trust = (np.arange(len(trust)) < 0.6 * count).astype(np.int8)
            fits = residuals(pairs, 3e-3, trust) <= 1
            assert (fits[:count].mean() > 0.95, fits[count:].mean() < 0.2) == (True, True)


@pytest.mark.parametrize("seed", range(8))
def test_any_stream_gives_tracks_in_the_image(seed):
    rng = np.random.default_rng(seed)
    everywhere = (lambda grey: scattered(rng, grey.shape, 200)) if seed % 2 else None
    tracker, world, followed = Tracker(seeds=everywhere, border=0), picture(rng, (800, 800)), 0
    if seed > 3:
        world = np.tile(world[:20, :20], (40, 40))
    matcher, guidance = StereoMatcher(), None
    for index in range(56):
        if index % 7 == 0:
            height, width = SHAPES[rng.integers(len(SHAPES))] if index % 14 else (90, 130)
        if index % 3 == 0:
            tracker.configure(
                window=int(rng.integers(7, 64)),
                max_tracks=int(rng.choice([10, 60, 5000])),
                min_distance=float(rng.choice([1, 8, 8, 500])),
                num_levels=int(rng.integers(1, 7)),
                clahe=bool(rng.random() < 0.2),
            )
        x, y = rng.integers(0, rng.choice([4, 4, 90]), 2)
        image = world[y : y + height, x : x + width] * (rng.random() > 0.1)
        tracks = tracker.track(image, 0.1 * index, guidance=guidance)
        pixels = np.column_stack([tracks["u"], tracks["v"]])
        assert ((pixels >= 0) & (pixels <= (width - 1, height - 1))).all()
        assert len(set(tracks["id"])) == len(tracks) <= tracker.settings.max_tracks
        assert (np.diff(tracks["age"].astype(int)) <= 0).all()
        followed += (tracks["age"] > 1).sum()
        expected = pixels + rng.choice([0, 0, 0, 5, *WILD], pixels.shape)
        guidance = guided(tracks, rng.integers(-1, 2, len(tracks)), expected if index % 2 else None)
        matcher.load(
            tracker.pyramid, world[y : y + height, x + 3 : x + 3 + width], tracker.settings
        )
        matches, _ = matcher.match(
            pixels, rng.choice([0, 0, -1e8, 50]), rng.normal(3, 9, len(pixels))
        )
        assert not ((matches < 0) | (matches > (width - 1, height - 1))).any()
    assert followed > 50
