import contextlib
import sqlite3
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
import pytest
from PIL import Image

from ffd_ros import Camera
from ffd_ros.cameras.poses import make_pose
from ffd_ros.mapping import colmap_database
from ffd_ros.recordings.scene import calibration, camera_pose
from ffd_ros.simulation.sensor import Sensor

from ..compare import texture
from ..sequences import write_calibration

STRIP = texture(0, 160, 2700)


def write_strip(count, order=None):
    """Crops that are 60 pixels apart, each of which overlaps three on either side."""
    Path("photos").mkdir()
    for name, place in enumerate(range(count) if order is None else order):
        cv2.imwrite(f"photos/{name}.png", STRIP[:, 60 * place : 60 * place + 260])


def rows(query):
    with contextlib.closing(sqlite3.connect("out.db")) as database:
        return database.execute(query).fetchall()


def tables(name, dtype):
    found = rows(f"SELECT * FROM {name}")
    return {row[0]: np.frombuffer(row[3], dtype).reshape(row[1], row[2]) for row in found}


def test_each_point_has_one_position_in_an_image(ffd):
    write_strip(4)
    result = ffd("match", "photos", "-o", "out.db")
    assert (result.code, "4 images" in result.out, "6/6" in result.err) == (0, True, True)
    assert rows("SELECT image_id, name FROM images") == [(n + 1, f"{n}.png") for n in range(4)]
    keypoints, matches = tables("keypoints", "<f4"), tables("matches", "<u4")
    for pair, own in matches.items():
        first, second = divmod(pair, 2**31 - 1)
        moved = keypoints[first][own[:, 0]] - keypoints[second][own[:, 1]]
        assert np.abs(moved - (60 * (second - first), 0)).max() < 0.3
        assert len(set(own[:, 0])) == len(set(own[:, 1])) == len(own)
    assert len(matches) >= 5
    for own in keypoints.values():
        assert np.sort(np.linalg.norm(own - own[:, None], axis=2))[:, 1].min() > 1.9
    assert sorted(path.name for path in Path().iterdir()) == ["out.db", "photos"]


def test_only_matches_that_fit_a_pairs_geometry_are_its_inliers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, collection = np.random.default_rng(0), mock.MagicMock(overlapping=[(0, 1)])
    first = rng.uniform(50, 450, (200, 2))
    second = first + rng.uniform(0, 40, (200, 1)) * [1, 0]
    second[:20, 1] += rng.uniform(15, 40, 20)
    collection.__len__.return_value = 2
    collection.keypoints = [first, second].__getitem__
    collection.tracks.shared.return_value = np.arange(200).repeat(2).reshape(-1, 2)
    lens = colmap_database.Lens("PINHOLE", 500, 500, (500, 500, 250, 250), True)
    colmap_database.write_database("out.db", collection, "ab", [lens, lens])
    (inliers,) = tables("two_view_geometries", "<u4").values()
    assert inliers[:, 0].tolist() == list(range(20, 200))


def test_a_large_folder_in_any_order_is_not_matched_exhaustively(ffd, monkeypatch):
    monkeypatch.setattr("ffd_ros.mapping.photographs.ALIKE", 5)
    order = np.random.default_rng(0).permutation(40)
    write_strip(40, order)
    result = ffd("match", "photos", "-o", "out.db", "--max-keypoints", "150")
    assert int(result.out.partition(" of ")[2].split()[0]) < 40 * (5 + 4)
    pairs = [np.array(divmod(pair, 2**31 - 1)) - 1 for pair in tables("matches", "<u4")]
    assert {(n, n + 1) for n in range(39)} <= {tuple(sorted(order[pair])) for pair in pairs}


@pytest.mark.parametrize("calibrated", [False, True])
def test_colmap_reconstructs_the_cameras(ffd, tmp_path, calibrated):
    pycolmap = pytest.importorskip("pycolmap")
    camera = Camera.from_calibration(calibration(0.0))
    write_calibration(tmp_path / "lens.yaml", calibration(0.0))
    Path("photos").mkdir()
    moves = [
        make_pose((0.03 * (n % 2), -0.08 * n, 0), (0.8 * n, -0.2 * (n % 3), 0)) for n in range(5)
    ]
    for number, move in enumerate(moves):
        cv2.imwrite(f"photos/{number}.png", Sensor(camera).see(camera_pose(0) @ move)[0])
    assert (
        ffd("match", "photos", "-o", "out.db", *["--calibration=lens.yaml"] * calibrated).code == 0
    )
    (model,) = pycolmap.incremental_mapping("out.db", "photos", tmp_path).values()
    assert (model.num_reg_images(), model.num_points3D() > 700) == (5, True)
    assert model.compute_mean_reprojection_error() < 0.2
    lens = model.cameras[1]
    assert lens.mean_focal_length() == pytest.approx(camera.fx, rel=0.02)
    assert (lens.principal_point_x, lens.has_prior_focal_length) == (camera.cx + 0.5, calibrated)


@pytest.mark.parametrize("size", [(260, 160), (2080, 1280)])
def test_keypoints_are_in_colmaps_pixels_of_the_whole_image(ffd, size):
    Path("photos").mkdir()
    image = cv2.resize(texture(0, 320, 520), size, interpolation=cv2.INTER_AREA)
    cv2.imwrite("photos/a.png", image)
    cv2.imwrite("photos/b.png", image[::-1, ::-1])
    ffd("match", "photos", "-o", "out.db")
    keypoints, (own,) = tables("keypoints", "<f4"), tables("matches", "<u4").values()
    sums = keypoints[1][own[:, 0]] + keypoints[2][own[:, 1]]
    np.testing.assert_allclose(np.median(sums, axis=0), size, atol=0.05)


def test_a_focal_length_is_taken_from_the_photographs_notes(ffd):
    write_strip(2)
    notes = Image.Exif()
    notes[0x8769] = {0xA405: 52}
    Image.fromarray(STRIP[:, 30:270]).save('photos/it\'s; "x".jpg', exif=notes, quality=95)
    assert ffd("match", "photos", "-o", "out.db").code == 0
    lenses = rows(
        "SELECT name, params, prior_focal_length FROM images JOIN cameras USING (camera_id)"
    )
    found = {name: (round(np.frombuffer(values)[0]), known) for name, values, known in lenses}
    assert found == {"0.png": (312, 0), "1.png": (312, 0), 'it\'s; "x".jpg': (347, 1)}


def test_an_unreadable_image_and_a_stray_one_are_named(ffd):
    write_strip(3)
    Path("photos/broken.jpg").write_text("no picture")
    cv2.imwrite("photos/stray.png", texture(9))
    result = ffd("match", "photos", "-o", "out.db")
    assert result.code == 1
    assert "cannot read photos/broken.jpg" in result.err
    assert "stray.png overlaps no other image" in result.err
    assert len(rows("SELECT * FROM images")) == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["photos"], "add -o database.db"),
        (["photos", "-o", "out.db", "--matches", "a.csv"], "--matches is for two images"),
        (["photos", "-o", "out.db", "--descriptor", "orb"], "descriptor ffd"),
        (["photos", "-o", "open.db"], "another program has it open"),
        (["photos", "-o", "out.db"], "no two of the 2 images in photos overlap"),
        (["photos/0.png", "-o", "out.db"], "two images, or one folder"),
    ],
)
def test_refusals_leave_an_earlier_database(ffd, arguments, cause):
    write_strip(2, order=(0, 20))
    for name in ("out.db", "open.db-wal"):
        Path(name).write_text("earlier")
    result = ffd("match", *arguments)
    assert (result.code, cause in result.err) == (2, True), result.err
    assert Path("out.db").read_text() == "earlier"
    assert len(list(Path().iterdir())) == 3
