"""The matcher's kernels against plain versions."""

import itertools

import cv2
import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.sparse.csgraph import connected_components

from ffd_ros.matching import alignment, regions, seeds, templates
from ffd_ros.matching.correspondences import NONE, guesses_of, swapped, transfer
from ffd_ros.matching.growth import grow
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.matching.views import Points
from ffd_ros.tracking.alignment.pyramid import Pyramid

from .pairs import PICTURE, errors, warp_about_the_middle, warped


@pytest.mark.parametrize(("others", "count"), [(0, 2), (3, 5), (16, 1), (17, 16), (500, 8)])
def test_nearest_points(others, count):
    random = np.random.default_rng(others)
    points, known = random.uniform(-50, 700, (60, 2)), random.uniform(0, 600, (others, 2))
    distances = np.linalg.norm(points[:, None] - known, axis=2)
    found = nearest_points(points, known, count)
    assert np.array_equal(found.indices[:, :others], distances.argsort(axis=1)[:, :count])
    expected = np.sort(np.pad(distances, ((0, 0), (0, count)), constant_values=np.inf))[:, :count]
    np.testing.assert_allclose(found.distances, expected, atol=1e-3)


def test_a_point_that_is_no_number_is_near_nothing():
    near = nearest_points(np.array([[np.nan, 1], [1, np.nan], [0, 0]]), np.eye(2), 1)
    assert near.distances.ravel().tolist() == [np.inf, np.inf, 1]


def plain_support(offsets, moved):
    lengths, best = np.linalg.norm(offsets, axis=1), 0
    for p, q in itertools.combinations(range(seeds.BASES), 2):
        basis = offsets[[p, q]].T
        if (
            abs(np.linalg.det(basis))
            <= seeds.LEAST_SINE * lengths[p] * lengths[q] + seeds.LEAST_AREA
        ):
            continue
        affine = moved[[p, q]].T @ np.linalg.inv(basis)
        area = np.linalg.det(affine)
        if np.square(affine).sum() < seeds.MOST_STRETCH * area:
            tolerances = np.sqrt(area) * (seeds.TOLERANCE + seeds.TOLERANCE_BY_DISTANCE * lengths)
            fitting = np.linalg.norm(offsets @ affine.T - moved, axis=1) <= tolerances
            best = max(best, np.count_nonzero(fitting & (lengths > 0)))
    return best


def test_local_maps():
    random, warp = np.random.default_rng(0), warp_about_the_middle(70, 1.5, 0.2)
    first = random.uniform(0, 400, (120, 2))
    second = first @ warp[:, :2].T + random.normal(0, 0.5, first.shape)
    second[::2] = random.uniform(0, 400, (60, 2))
    clear = random.random(120) < 0.8
    affines, support = seeds.local_maps(first, second, clear)
    for index in range(120):
        near = np.linalg.norm(first[clear] - first[index], axis=1).argsort()[: seeds.NEIGHBOURS]
        offsets = first[clear][near] - first[index], second[clear][near] - second[index]
        assert support[index] == plain_support(*offsets)
    chosen = support >= seeds.LEAST_SUPPORT
    assert chosen[1::2].mean() > 0.8 > 0.1 > chosen[::2].mean()
    assert np.median(np.abs(affines[chosen] - warp[:, :2])) < 0.03


def test_regions():
    random = np.random.default_rng(1)
    first = random.uniform(0, 300, (200, 2))
    second = 2 * first + 50 * (first[:, :1] > 150) + random.normal(0, 2, first.shape)
    second[::5] += random.normal(0, 30, (40, 2))
    affines = 2 * np.eye(2) + random.normal(0, 0.1, (200, 2, 2))
    offsets, moved = first - first[:, None], second - second[:, None]
    expected = np.einsum("ijab,ijb->ija", (affines + affines[:, None]) / 2, offsets)
    distances, zooms = np.linalg.norm(offsets, axis=2), np.sqrt(np.linalg.det(affines))[:, None]
    tolerances = zooms * (regions.TOLERANCE + regions.TOLERANCE_BY_DISTANCE * distances)
    ranks = distances.argsort(axis=1).argsort(axis=1)
    agree = np.linalg.norm(moved - expected, axis=2) < tolerances
    agree &= (ranks > 0) & (ranks <= regions.NEIGHBOURS) & (distances < 35)
    member = agree.sum(axis=1) >= regions.LEAST_AGREEING
    _, plain = connected_components(agree & member & member[:, None], directed=False)
    found = regions.regions_of(guesses_of(first, second, affines, 0), reach=35)
    assert np.array_equal(found == found[:, None], plain == plain[:, None])
    assert 2 <= np.count_nonzero(np.bincount(found) > 10) < 10


def plain_fit(first, second, position, place, affine):
    """The regression of `alignment`, on level 0, until it has settled."""
    side = alignment.FIT.side
    v, u = np.indices((side, side)).reshape(2, -1) - side // 2
    roots, middle = alignment.FIT.memory[: side * side], np.rint(position).astype(int)

    def shifted(right, down):
        return first[middle[1] + v + down, middle[0] + u + right].astype(float)

    t, around = shifted(0, 0), [shifted(*way) for way in ((1, 0), (-1, 0), (0, 1), (0, -1))]
    by_u, by_v = (around[0] - around[1]) / 2, (around[2] - around[3]) / 2
    columns = [u * 0 + 1, u, v, t, sum(around) - 4 * t, by_u, by_v]
    terms = np.transpose([*columns, by_u * u, by_u * v, by_v * u, by_v * v]) * roots[:, None]

    def beyond_light(values):
        return np.linalg.lstsq(terms[:, :3], values, rcond=None)[1][0]

    damping = np.diag(np.delete(templates.DAMPING, templates.PATCH)) * beyond_light(terms[:, 3])
    place = place + affine @ (middle - position)
    for _ in range(30):
        x, y = place[:, None] + affine @ [u, v]
        patch = map_coordinates(second.astype(float), [y, x], order=1) * roots
        solution = np.linalg.solve(terms.T @ terms + damping, terms.T @ patch)
        change = solution / solution[3]
        affine = affine @ np.linalg.inv(np.eye(2) + change[7:].reshape(2, 2))
        place = place - affine @ change[5:7]
    unexplained = patch @ patch - solution @ terms.T @ patch
    return place - affine @ (middle - position), np.sqrt(1 - unexplained / beyond_light(patch))


def aligned(first, second, positions, places, affine, scale=2.0):
    """Each point alone, so that nothing grows."""
    pyramids, found = (Pyramid.of(first), Pyramid.of(second)), []
    for position, place in zip(positions, places, strict=True):
        source = Points(pyramids[0], position[None], np.array([scale]))
        seed = guesses_of(position[None], place[None], affine, 0)
        found.append(grow(source, pyramids[1], NONE, seed, fresh=0))
    return np.concatenate(found)


def test_alignment_is_the_plain_regression():
    random, warp = np.random.default_rng(2), warp_about_the_middle(25, 1.1, 0.1)
    light = np.linspace(0.5, 0.9, 400) * warped(PICTURE, warp) + random.normal(20, 2, (300, 400))
    second, positions = np.uint8(light), random.uniform(110, 190, (25, 2))
    places = positions @ warp[:, :2].T + warp[:, 2] + random.uniform(-1, 1, (25, 2))
    found = aligned(PICTURE, second, positions, places, warp[:, :2] * 1.03)
    assert len(found) == 25
    levels = Pyramid.of(PICTURE)[0], Pyramid.of(second)[0]
    for match, position, place in zip(found, positions, places, strict=True):
        expected, zncc = plain_fit(*levels, position, place, warp[:, :2] * 1.03)
        assert np.abs(match["second"] - expected).max() < 0.08
        assert match["zncc"] == pytest.approx(zncc, abs=0.004)
    assert 0.3 < np.median(errors(found, warp) / found["deviation"]) < 2


@pytest.mark.parametrize(
    ("place", "affine"),
    [
        ((np.nan, 5), np.eye(2)),
        ((1e12, -1e12), np.eye(2)),
        ((1, 1), np.eye(2)),
        ((150, 150), np.diag([1, -1])),
        ((150, 150), np.full((2, 2), np.nan)),
        ((150, 150), 1e9 * np.eye(2)),
        ((156, 150), np.eye(2)),
    ],
)
def test_a_guess_that_is_absurd_or_far_off_gives_nothing(place, affine):
    assert not len(aligned(PICTURE, PICTURE, np.full((1, 2), 150.0), np.array([place]), affine))


def test_an_alignment_that_slides_far_is_refused_though_it_fits():
    smooth, place = cv2.GaussianBlur(PICTURE, (0, 0), 5), np.full((1, 2), 150.0)
    smooth = cv2.normalize(smooth, None, 0, 255, cv2.NORM_MINMAX)
    counts = [
        len(aligned(smooth, smooth, place, np.add(place, (off, 0)), np.eye(2))) for off in (2, 5.5)
    ]
    assert counts == [1, 0]


def test_one_seed_grows_over_the_image_and_matches_no_point_twice():
    warp = warp_about_the_middle(10, 0.8)
    positions = np.indices((16, 12)).reshape(2, -1).T * 22.0 + 30
    source = Points(Pyramid.of(PICTURE), positions, np.full(len(positions), 2.0))
    seed = guesses_of(positions[:1], positions[:1] @ warp[:, :2].T + warp[:, 2], warp[:, :2], 0)
    target = Pyramid.of(warped(PICTURE, warp))
    found = grow(source, target, NONE, seed, fresh=0)
    assert len(found) == len(set(found["point"])) > 0.95 * len(positions)
    assert np.array_equal(found["first"], positions[found["point"]])
    assert np.median(errors(found, warp)) < 0.06
    assert not len(grow(source, target, found[:1], NONE, fresh=1))
    assert len(grow(source, target, found[:1], NONE, fresh=0)) == len(found) - 1


def test_a_swapped_correspondence_transfers_back():
    forward = guesses_of(np.array([[3, 4]]), np.array([[50, 20]]), [[1, 0.5], [-0.2, 2]], 0)
    there = transfer(forward, np.array([[5, 1]]))
    np.testing.assert_allclose(there, [[50.5, 13.6]], atol=1e-5)
    np.testing.assert_allclose(transfer(swapped(forward), there), [[5, 1]], atol=1e-5)
