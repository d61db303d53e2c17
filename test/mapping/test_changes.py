"""A room that is seen again in other light, with other things in it, or through another lens."""

import dataclasses

import cv2
import numpy as np
import pytest

from ffd_ros import Camera, Detector, Map, Mapper
from ffd_ros.cameras.poses import make_pose
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.matching.settings import FOR_MATCHING
from ffd_ros.registration import features as module
from ffd_ros.registration.features import Features

from ..compare import texture

CAMERA = Camera(640, 480, 460.0, 460.0, 319.5, 239.5)
RAYS = np.insert(CAMERA.rays(*np.indices((640, 480)).T.reshape(-1, 2).T), 2, 1, axis=1)
VISITS = [make_pose((0, turn, 0), (right, 0, 0.3)) for turn, right in ((0.1, -0.2), (-0.05, 0.25))]


def paint(picture, u, v):
    places = np.float32(np.dstack([u, v]).reshape(480, 640, 2) * 110 + 450)
    return cv2.remap(np.float32(picture), places, None, cv2.INTER_LINEAR, None, cv2.BORDER_WRAP)


@dataclasses.dataclass
class Room:
    """A faint wall 5 m ahead and a faint floor, with a bright shelf before the wall."""

    sun: float | None = 0.0  # where the shadows of bars lie on the floor and the wall
    shelf: float = 0.0
    seed: int = 0

    def see(self, pose):
        origin, rays = pose[:3, 3], RAYS @ pose[:3, :3].T
        to_wall, to_shelf = ((z - origin[2]) / rays[:, 2] for z in (5.0, 3.5))
        depths = np.minimum(to_wall, np.where(rays[:, 1] > 0, 1.2 / np.abs(rays[:, 1]), np.inf))
        x, y, z = (origin + rays * depths[:, None]).T
        image = 130 + 0.25 * (paint(texture(self.seed, 900, 900), x, y + 5 - z) - 128)
        if self.sun is not None:
            u, v = x + self.sun, y + 5 - z + 0.4 * self.sun
            lit = (u % 0.5 > 0.12) & (v % 0.6 > 0.12) & (np.abs(u + 0.8) < 1.5) & (v > -0.3)
            image *= 0.6 + cv2.GaussianBlur(np.float32(lit).reshape(480, 640), (0, 0), 1)
        x, y, _ = (origin + rays * to_shelf[:, None]).T
        on_shelf = ((np.abs(x - 0.9 - self.shelf) < 0.9) & (np.abs(y) < 0.8)).reshape(480, 640)
        image[on_shelf] = paint(texture(99, 900, 900), x - self.shelf, y)[on_shelf]
        noise = np.random.default_rng(0).normal(0, 1, image.shape)
        depths = np.where(on_shelf.ravel(), to_shelf, depths).reshape(480, 640)
        return np.uint8((image + noise).clip(0, 255)), depths


def map_of(room, path):
    image, depths = room.see(np.eye(4))
    table = Features.of(image, CAMERA).table
    table["inverse_depth"] = (
        1 / depths[np.rint(table["v"]).astype(int), np.rint(table["u"]).astype(int)]
    )
    table["inverse_depth_deviation"] = 0.01 * table["inverse_depth"]
    jpeg = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes()
    with Mapper(path) as mapper:
        mapper.add(
            Keyframe(0, Features(CAMERA, table), np.eye(4), np.zeros((6, 6)), np.zeros(3), jpeg)
        )
    return Map(path)


@pytest.fixture(scope="module", params=["spread", "strongest, as 0.3.0 kept them"])
def place(request, tmp_path_factory):
    settings = dataclasses.replace(FOR_MATCHING, spread=request.param == "spread")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_detector", lambda: Detector.of(settings))
        opened = map_of(Room(), tmp_path_factory.mktemp("room") / "room.ffdmap")
    with opened:
        yield opened


def error(found, pose):
    assert found.pose is not None, found.status
    return np.linalg.norm((found.pose - pose)[:3, 3])


LIGHTS = {
    "the sun has moved": lambda pose: Room(sun=0.22).see(pose)[0],
    "clouds": lambda pose: Room(sun=None).see(pose)[0],
    "a lamp": lambda pose: np.uint8(Room(sun=None).see(pose)[0] * np.linspace(0.1, 1, 640) ** 2),
    "a shaken camera": lambda pose: cv2.blur(Room().see(pose)[0], (7, 1)),
}


@pytest.mark.parametrize("light", LIGHTS)
def test_it_is_found_in_other_light(place, light):
    for pose in VISITS:
        assert error(place.locate(LIGHTS[light](pose), CAMERA), pose) < 0.015


def test_alignment_makes_the_pose_exact(place):
    for pose in VISITS:
        found = place.locate(Room().see(pose)[0], CAMERA)
        assert error(found, pose) < 0.005
        assert int(found.status.split()[0]) > 550


def test_the_same_shelf_in_another_room_is_not_this_place(place):
    for pose in VISITS:
        found = place.locate(Room(sun=None, seed=1).see(pose)[0], CAMERA)
        assert found.status == "a part of the view fits the map, but the rest does not"


def test_a_shelf_that_was_moved_does_not_move_the_camera(place):
    for pose in VISITS:
        found = place.locate(Room(shelf=0.4).see(pose)[0], CAMERA)
        assert found.pose is None or error(found, pose) < 0.03


def test_the_room_outvotes_a_shelf_that_was_moved(path):
    with map_of(Room(sun=None), path) as place:
        for pose in VISITS:
            assert error(place.locate(Room(None, shelf=0.4).see(pose)[0], CAMERA), pose) < 0.03


@pytest.mark.parametrize(
    ("stated", "remark"), [(1.05, "5% shorter"), (0.96, "4% longer"), (1.15, "13% shorter")]
)
def test_a_guessed_focal_length_is_refined_and_named(place, stated, remark):
    camera = dataclasses.replace(CAMERA, fx=stated * CAMERA.fx, fy=stated * CAMERA.fy)
    found = place.locate(Room().see(VISITS[0])[0], camera)
    assert error(found, VISITS[0]) < min(0.03, 3 * np.trace(found.covariance[:3, :3]) ** 0.5)
    assert found.status.endswith(f"with a focal length {remark} than the calibration's")


def test_a_sound_focal_length_is_not_remarked_on(place):
    camera = dataclasses.replace(CAMERA, fx=CAMERA.fx + 0.1)
    assert place.locate(Room().see(VISITS[0])[0], camera).status.endswith("fit the map")


def test_what_the_mask_hides_is_not_aligned(place):
    mask = np.zeros((480, 640), bool)
    mask[:, :300] = True
    found = place.locate(Room(shelf=0.01).see(VISITS[0])[0], CAMERA, mask)
    assert int(found.status.split()[0]) < 700
    assert error(found, VISITS[0]) < 0.006
