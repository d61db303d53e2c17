import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

from ffd_ros import MATCH_DTYPE, Camera, Matcher, match
from ffd_ros.images.intensity import to_grey
from ffd_ros.matching.epipolar import is_rigid
from ffd_ros.matching.neighbours import nearest_points
from ffd_ros.recordings.scene import camera_pose
from ffd_ros.simulation.sensor import Sensor

from ..compare import texture
from .pairs import PICTURE, errors, warp_about_the_middle, warped

WARP = warp_about_the_middle(20, 0.9)
OTHER = warped(PICTURE, WARP)


@pytest.fixture(scope="module")
def matcher():
    return Matcher()


@pytest.mark.parametrize(
    ("degrees", "zoom", "shear"), [(0, 1, 0), (135, 1, 0), (-80, 0.35, 0), (10, 3, 0), (40, 1, 0.5)]
)
def test_any_rotation_and_zoom(matcher, degrees, zoom, shear):
    warp = warp_about_the_middle(degrees, zoom, shear, shift=(0.3, -0.4))
    matches = matcher.match(PICTURE, warped(PICTURE, warp))
    assert (matches.dtype, len(matches) > 300) == (MATCH_DTYPE, True)
    own = errors(matches, warp) / max(zoom, 1)
    assert np.median(own) < 0.06
    assert np.mean(own < 0.5) > 0.99
    assert (np.diff(matches["score"]) <= 0).all()
    assert 0.85 <= matches["score"].min() <= matches["score"].max() <= 1


def test_it_finds_points_that_only_one_image_has(matcher):
    first, second = (matcher.extract(image).view for image in (PICTURE, OTHER))
    matches = matcher.match(PICTURE, OTHER)
    assert len(matches) > 1.5 * len(match(first.descriptors, second.descriptors))
    for side, view in (("first", first), ("second", second)):
        is_keypoint = nearest_points(matches[side], view.positions, 1).distances < 1e-3
        assert 0.1 < is_keypoint.mean() < 0.9


def test_other_light_and_a_blur(matcher):
    dim = cv2.GaussianBlur(OTHER, (0, 0), 1.2) * np.linspace(0.2, 0.7, 400) + 10
    matches = matcher.match(PICTURE, np.uint8(dim))
    assert len(matches) > 300
    assert np.median(errors(matches, WARP)) < 0.1


def test_two_blurred_images_keep_their_matches(matcher):
    random = np.random.default_rng(0)
    first, second = (
        np.uint8(cv2.GaussianBlur(np.float32(image), (0, 0), 4) + random.normal(0, 2, image.shape))
        for image in (PICTURE, PICTURE)
    )
    assert len(matcher.match(first, second)) > 40


def test_unrelated_images_give_nothing(matcher, colour):
    views = [matcher.extract(image) for image in (PICTURE, texture(8, 300, 400), colour)]
    assert [len(matcher.match(views[n - 1], views[n])) for n in range(3)] == [0, 0, 0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_equal_windows_do_not_mislead_it(matcher, seed):
    wall = np.uint8(140 + 0.12 * (texture(seed, 400, 900) - 128.0))
    window = texture(seed + 10, 60, 50).astype(float)
    for top in range(20, 340, 90):
        for left in range(20, 850, 80):
            own = wall[top : top + 60, left : left + 50]
            own[:] = (window + 0.25 * (own - 140.0)).clip(0, 255)
    random = np.random.default_rng(seed)
    first, second = (
        np.uint8((part + random.normal(0, 1, part.shape)).clip(0, 255))
        for part in (wall[:, :600], wall[:, 250:850])
    )
    matches = matcher.match(first, second)
    assert len(matches) > 400
    assert np.mean(errors(matches, np.array([[1, 0, -250], [0, 1, 0]])) < 1) > 0.99


def test_a_scene_in_depth_through_a_fisheye(matcher):
    camera = Camera(640, 480, 260.0, 260.0, 320.0, 240.0, "equidistant", (0.01, 0, 0, 0))
    poses = camera_pose(0), camera_pose(8)
    matches = matcher.match(*(Sensor(camera).see(pose)[0] for pose in poses))
    rays = [np.insert(camera.rays(*matches[side].T), 2, 1, axis=1) for side in ("first", "second")]
    a, b = (own @ pose[:3, :3].T for own, pose in zip(rays, poses, strict=True))
    normals = np.cross(a, poses[1][:3, 3] - poses[0][:3, 3])
    sines = (normals * b).sum(axis=1) / np.linalg.norm(normals, axis=1) / np.linalg.norm(b, axis=1)
    assert len(matches) > 400
    assert np.mean(np.abs(sines) * camera.fx < 1) > 0.95


def scene_in_depth(depths):
    random = np.random.default_rng(0)
    first = random.uniform(0, 600, (len(depths), 2))
    second = first + np.column_stack([400 / depths, 0 * depths])
    return first, second + random.normal(0, 0.1, first.shape)


def test_a_region_off_the_epipolar_lines_is_left_out():
    first, second = scene_in_depth(np.random.default_rng(1).uniform(3, 9, 300))
    regions = np.repeat([7, 3, 5], [240, 30, 30])
    second[regions == 5] += 0, 6
    assert np.array_equal(is_rigid(first, second, regions), regions != 5)


def test_a_flat_wall_refuses_no_region_beside_it():
    first, second = scene_in_depth(np.repeat([8.0, 3.0, 5.0], [240, 40, 20]))
    assert is_rigid(first, second, np.repeat([0, 1, 2], [240, 40, 20])).all()


def test_a_thing_that_has_moved_in_a_scene_with_depth_is_left_out(matcher):
    camera = Camera(640, 400, 400.0, 400.0, 320.0, 200.0)
    first, second = (to_grey(Sensor(camera).see(camera_pose(index))[0]) for index in (0, 6))
    first[270:370, 100:200] = second[200:300, 420:520] = texture(5, 100, 100)
    matches = matcher.match(first, second)
    assert len(matches) > 400
    assert not (errors(matches, np.array([[1, 0, 320], [0, 1, -70]])) < 1).any()


FORMS = {
    "colour": lambda grey: cv2.cvtColor(grey, cv2.COLOR_GRAY2BGRA),
    "one channel": lambda grey: grey[..., None],
    "strided": lambda grey: np.asfortranarray(grey),
    "12 bits": lambda grey: grey.astype(np.uint16) * 16,
    "big-endian": lambda grey: (grey.astype(np.uint16) * 257).astype(">u2"),
    "signed": lambda grey: np.int8(grey - 128.0),
    "floats": lambda grey: grey / 255,
    "halves": lambda grey: np.float16(grey / 255),
    "kelvins": lambda grey: 290 + grey / np.float32(50),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_image_that_detect_takes(matcher, form):
    matches = matcher.match(FORMS[form](PICTURE), OTHER)
    assert len(matches) > 500
    assert np.median(errors(matches, WARP)) < 0.06


@pytest.mark.parametrize("shape", [(0, 0), (0, 9, 3), (1, 1), (5, 700), (40, 40), (300, 400)])
def test_an_image_without_keypoints_gives_no_matches(matcher, shape):
    blank = np.zeros(shape, np.uint8)
    for pair in ((blank, PICTURE), (PICTURE, blank), (blank, blank)):
        assert matcher.match(*pair).shape == (0,)


@pytest.mark.parametrize("side", ["first", "second"])
@pytest.mark.parametrize("by", ["mask", "holes"])
def test_no_match_lies_where_there_is_a_mask_or_no_data(matcher, side, by):
    images, mask = {"first": PICTURE, "second": OTHER}, np.ones(PICTURE.shape, bool)
    mask[100:200, 150:260] = False
    holed = np.where(mask, images[side] / 255, np.nan)
    images[side] = matcher.extract(images[side], mask) if by == "mask" else holed
    matches = matcher.match(**images)
    columns, rows = np.rint(matches[side]).astype(int).T
    assert len(matches) > 400
    assert mask[rows, columns].all()


def test_a_value_range_is_followed(matcher):
    deep = PICTURE.astype(np.int32) + 10**6
    assert len(matcher.match(matcher.extract(deep, None, (10**6, 10**6 + 255)), OTHER)) > 500
    assert not len(matcher.match(matcher.extract(deep, None, (0, 10**6)), OTHER))


def test_a_large_image_with_a_small_one_gives_the_large_ones_pixels(matcher):
    small = texture(4, 600, 800)
    large = cv2.resize(small, (2401, 1799), interpolation=cv2.INTER_CUBIC)
    mask = np.ones(large.shape, np.uint8)
    mask[:, :1200] = 0
    matches = matcher.match(small, matcher.extract(large, mask))
    stretch = np.array([2401 / 800, 1799 / 600])
    misses = matches["second"] - ((matches["first"] + 0.5) * stretch - 0.5)
    assert (len(matches) > 500, matches["second"][:, 0].min() > 1199.5) == (True, True)
    assert np.abs(np.median(misses, axis=0)).max() < 0.03


def test_photographs_of_24_megapixels_take_under_a_gigabyte():
    program = """
import cv2, numpy as np
from ffd_ros import Matcher
from test.compare import texture
photo = cv2.cvtColor(cv2.resize(texture(0, 600, 900), (6000, 4000)), cv2.COLOR_GRAY2BGR)
matches = Matcher().match(photo, np.ascontiguousarray(photo[::-1, ::-1]))
print(len(matches), np.median(np.abs(matches["first"] + matches["second"] - (5999, 3999))))
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""
    count, error, kilobytes = subprocess.check_output([sys.executable, "-c", program]).split()
    assert (int(count) > 500, float(error) < 0.3, int(kilobytes) < 1e6) == (True, True, True)


def test_extracted_images_give_the_same_in_threads_and_after_pickling(matcher):
    expected = matcher.match(PICTURE, OTHER).tobytes()
    views = pickle.loads(pickle.dumps([matcher.extract(PICTURE), matcher.extract(OTHER)]))
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: matcher.match(*views).tobytes(), range(6))) == {expected}


def test_settings_are_the_detectors(matcher):
    few = Matcher(max_keypoints=200)
    assert (few.settings.max_keypoints, few.settings.spread) == (200, True)
    assert 100 < len(few.match(PICTURE, OTHER)) <= 400 < len(matcher.match(PICTURE, OTHER))


def test_mistakes_are_named(matcher):
    with pytest.raises(ValueError, match="tau_lc must be"):
        Matcher(tau_lc=2)
    with pytest.raises(ValueError, match="needs a descriptor"):
        Matcher(descriptor="none")
    with pytest.raises(TypeError, match="must be a NumPy array, not str"):
        matcher.match("a.png", PICTURE)
    with pytest.raises(ValueError, match="mask has shape"):
        matcher.extract(PICTURE, PICTURE.T)
    with pytest.raises(ValueError, match="value_range must be"):
        matcher.extract(PICTURE, value_range=(1, 1))
    with pytest.raises(ValueError, match="another descriptor"):
        matcher.match(Matcher(descriptor="orb").extract(PICTURE), PICTURE)


def test_real_buildings(matcher, data):
    images = (cv2.imread(str(data / f"strecha/herz-jesus-p25/{n:04d}.png")) for n in (4, 7))
    one, other = (np.loadtxt(data / f"strecha/herz-jesus-p25/{n:04d}.txt") for n in (4, 7))
    matches = matcher.match(*images)
    turn, shift = other[3:6].T @ one[3:6], other[3:6].T @ (one[6] - other[6])
    fundamental = np.linalg.inv(other[:3]).T @ np.cross(shift, turn.T).T @ np.linalg.inv(one[:3])
    lines = np.insert(matches["first"], 2, 1, axis=1) @ fundamental.T
    off = np.abs((lines[:, :2] * matches["second"]).sum(axis=1) + lines[:, 2])
    off /= np.hypot(*lines[:, :2].T)
    assert (len(off) > 400, np.mean(off < 1) > 0.97, np.median(off) < 0.12) == (True, True, True)
