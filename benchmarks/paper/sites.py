"""Fountain and Herzjesu: reconstruction, and localisation against a model of other images."""

from __future__ import annotations

import functools
import itertools
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pycolmap

from benchmarks.features import methods
from benchmarks.paper import colmap
from benchmarks.paper.scenes import Scene
from benchmarks.report import DATA, Report
from benchmarks.strecha import Photo, degrees, load_sites
from ffd_ros import Camera, Matcher, match
from ffd_ros.mapping.colmap_database import Lens, write_database
from ffd_ros.mapping.photographs import Collection

_RATIO = 0.9
_PNP_PIXELS = 3.0
# Metres and degrees. The last is Aachen's strictest.
_TOLERANCES = ((0.01, 0.1), (0.05, 0.5), (0.5, 2))


def sites(report: Report, scenes: Sequence[Scene]) -> None:
    """The matcher, and each other method with its own descriptor."""
    loaded = load_sites(DATA / "strecha")
    if not loaded:
        report.say(f"Fountain and Herzjesu were not run: no strecha in {DATA}.")
        return
    extracts = {"FFD paper + rootsift": methods.ours("rootsift", profile="paper")}
    extracts |= {
        name: extract
        for name, extract in methods.all_methods().items()
        if name in (methods.FFD, methods.ROOT_SIFT, *methods.LEARNED)
    }
    rivals = {methods.MATCHER: _Site.by_matcher}
    for name, extract in extracts.items():
        rivals[name] = functools.partial(_Site.by_descriptors, extract=extract)
    models, errors = [], {name: [] for name in rivals}
    for (title, photos), name in itertools.product(loaded.items(), rivals):
        with tempfile.TemporaryDirectory() as work:
            site = rivals[name](Path(work), photos)
            models.append([title, name, *site.reconstruct()])
            errors[name] += map(site.localise, photos)
    header = "Site", "Method", *colmap.SUMMARY, "Cameras, mm", "Degrees"
    report.table("Reconstruction of Fountain and Herzjesu", header, models)
    rows = [
        [name, *_error_cells(np.median(each, axis=0))]
        + [f"{np.less(each, limit).all(axis=1).sum()} of {len(each)}" for limit in _TOLERANCES]
        for name, each in errors.items()
    ]
    limits = (f"{metres} m, {angle} deg" for metres, angle in _TOLERANCES)
    report.table("Localisation", ("Method", "Median, mm", "Degrees", *limits), rows)


def _error_cells(error: np.ndarray) -> list[str]:
    return [f"{1000 * error[0]:.1f}", f"{error[1]:.3f}"]


def _error(pose: pycolmap.Rigid3d, photo: Photo) -> tuple[float, float]:
    """Metres and degrees from a world-to-camera pose to the truth."""
    metres = np.linalg.norm(pose.inverse().translation - photo.centre)
    return float(metres), degrees(pose.rotation.matrix() @ photo.rotation)


class _Site:
    """One method's features and verified matches for the photographs of one place."""

    def __init__(self, work: Path, photos: list[Photo]) -> None:
        """Read work/database.db, which has the photographs in their order."""
        self._work, self._photos = work, {photo.name: photo for photo in photos}
        ids = {name: number for number, name in enumerate(self._photos, 1)}
        with pycolmap.Database.open(work / "database.db") as database:
            self._camera = database.read_camera(1)
            self._pixels = {name: database.read_keypoints(ids[name])[:, :2] for name in ids}
            self._matches = {
                (a, b): database.read_matches(ids[a], ids[b])
                for a, b in itertools.permutations(ids, 2)
            }
        self._points_of = functools.cache(self._triangulate)

    @classmethod
    def by_descriptors(cls, work: Path, photos: list[Photo], extract: methods.Extract) -> _Site:
        """Every image is matched with every other."""
        camera = pycolmap.Camera(**photos[0].pinhole, camera_id=1)
        camera.params = np.add(camera.params, (0, 0, colmap.CENTRE, colmap.CENTRE))
        features = {photo.name: extract(photo.image) for photo in photos}
        matches = {
            (a, b): match(features[a], features[b], ratio=_RATIO)
            for a, b in itertools.combinations(features, 2)
        }
        colmap.write_database(work, camera, features, matches)
        return cls(work, photos)

    @classmethod
    def by_matcher(cls, work: Path, photos: list[Photo]) -> _Site:
        """As `ffd match FOLDER --calibration` does it."""
        collection, matcher, lens = Collection(work), Matcher(), photos[0].pinhole
        for photo in photos:
            collection.add(matcher.extract(photo.image))
        collection.match(collection.pairs(), lambda: None)
        lenses = [Lens.calibrated(Camera(lens["width"], lens["height"], *lens["params"]))]
        names = [photo.name for photo in photos]
        write_database(work / "database.db", collection, names, lenses * len(photos))
        return cls(work, photos)

    def reconstruct(self) -> list[str]:
        """The model's summary, and its cameras' mean errors after the best similarity."""
        model = colmap.largest_model(self._work, colmap.fixed_intrinsics())
        cells = colmap.summary(model, len(self._photos))
        if model is None or model.num_reg_images() < 3:
            return [*cells, "", ""]
        images = [model.image(index) for index in model.reg_image_ids()]
        truth = [self._photos[image.name] for image in images]
        centres = [image.projection_center() for image in images]
        similarity = pycolmap.estimate_sim3d(centres, [photo.centre for photo in truth])
        poses = (similarity.transform_camera_world(image.cam_from_world()) for image in images)
        return cells + _error_cells(np.mean(list(map(_error, poses, truth)), axis=0))

    def localise(self, query: Photo) -> tuple[float, float]:
        """The error of its pose among the points of every second other image."""
        others = tuple([name for name in self._photos if name != query.name][::2])
        seen = {}
        for name, points in self._points_of(others).items():
            pairs = self._matches[query.name, name]
            seen |= {(i, *points[j]): None for i, j in pairs.tolist() if j in points}
        table = np.array(list(seen)).reshape(-1, 4)
        pixels = self._pixels[query.name][table[:, 0].astype(int)]
        options = pycolmap.AbsolutePoseEstimationOptions()
        options.ransac.max_error, options.ransac.random_seed = _PNP_PIXELS, 0
        found = pycolmap.estimate_and_refine_absolute_pose(
            pixels, table[:, 1:], self._camera, options
        )
        return _error(found["cam_from_world"], query) if found else (np.inf, np.inf)

    def _triangulate(self, names: tuple[str, ...]) -> dict[str, Mapping[int, np.ndarray]]:
        """From these images alone, at their true poses: for each, its keypoints' points."""
        model, options = pycolmap.Reconstruction(), colmap.fixed_intrinsics()
        model.add_camera_with_trivial_rig(self._camera)
        for index, photo in enumerate(self._photos.values(), 1):
            if photo.name in names:
                image = pycolmap.Image(name=photo.name, camera_id=1, image_id=index)
                pose = pycolmap.Rigid3d(pycolmap.Rotation3d(photo.rotation), photo.centre)
                pose.rotation.normalize()
                model.add_image_with_trivial_frame(image, pose.inverse())
        options.image_names = list(names)
        options.triangulation.ignore_two_view_tracks = False
        work = self._work
        model = pycolmap.triangulate_points(model, work / "database.db", work, work, True, options)
        return {
            image.name: {
                index: model.point3D(point.point3D_id).xyz.copy()
                for index, point in enumerate(image.points2D)
                if point.has_point3D()
            }
            for image in model.images.values()
        }
