"""What odometry knows of a keyframe's features: which of them stand still, and how far away."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import cv2
import numpy as np

from ffd_ros.cameras.rectification import project
from ffd_ros.features.matching import match
from ffd_ros.mapping.keyframe import Keyframe
from ffd_ros.odometry.sensors.observations import columns
from ffd_ros.odometry.snapshot import Snapshot
from ffd_ros.registration.features import Features, nearest

_TRIANGULATED_ERROR = 0.02  # a share of the depth, beside the noise
_SHUTTER_GRID = 16, 12  # the columns and rows between which an image's shifts are interpolated
_EPIPOLAR_DEVIATIONS = 3.0
_LEAST_PARALLAX = 8.0  # of a triangulated point, in deviations of its bearing


def without_moving(features: Features, frame: Snapshot) -> Features:
    """Keep the features whose nearest track is of the still world."""
    if not (len(features) and frame.moving.any()):
        return features
    moving = frame.moving[nearest(features.points[:, :2], columns(frame.tracks, "x", "y"))]
    return dataclasses.replace(features, table=features.table[~moving])


def straighten(features: Features, frame: Snapshot) -> Features:
    """Undo a rolling shutter, in the features and in their image."""
    grey, camera = features.grey(), features.camera
    if not (frame.model.readout and len(frame.tracks)):
        return features
    table = features.table.copy()
    table["u"], table["v"] = (features.pixels - _shutter_shifts(features.pixels, frame)).T
    if grey is None:
        return Features.usable(camera, table)
    pixels = np.indices(grey.shape[::-1], np.float32).T
    nodes = cv2.resize(pixels, _SHUTTER_GRID, interpolation=cv2.INTER_AREA)
    shifts = np.nan_to_num(_shutter_shifts(nodes.reshape(-1, 2), frame)).astype(np.float32)
    places = pixels + cv2.resize(shifts.reshape(nodes.shape), grey.shape[::-1])
    straight = cv2.remap(grey, places, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    return Features.usable(camera, table, straight)


def _shutter_shifts(pixels: np.ndarray, frame: Snapshot) -> np.ndarray:
    """How far n x 2 pixels have moved until their rows were read, by the nearest track's speed."""
    camera = frame.view.camera
    rays, late = camera.rays(*pixels.T), frame.model.readout * (pixels[:, 1] / camera.height - 0.5)
    beside = frame.tracks[nearest(rays, columns(frame.tracks, "x", "y"))]
    return pixels - project(camera, rays - late[:, None] * columns(beside, "vx", "vy"))


def triangulate(keyframe: Keyframe, references: Iterable[Keyframe]) -> Features:
    """Find depths by matches on odometry's epipolar lines. Of several, the surest counts.

    From a reference, the point (m, rho) lies along R m + rho t, and so must its match n.
    """
    features, table = keyframe.features, keyframe.features.table.copy()
    for reference in references:
        own, other = match(features.table, reference.features.table).T
        motion = np.linalg.inv(reference.pose) @ keyframe.pose
        m, n = (
            np.insert(each.points[rows, :2], 2, 1, axis=1)
            for each, rows in ((features, own), (reference.features, other))
        )
        rays, t = m @ motion[:3, :3].T, motion[:3, 3]
        apart, along = n[:, :2] * rays[:, 2:] - rays[:, :2], t[:2] - n[:, :2] * t[2]
        length = np.linalg.norm(along, axis=1) + 1e-12
        rho = (apart * along).sum(axis=1) / length**2
        noise = np.hypot(features.deviations[own, 0], reference.features.deviations[other, 0])
        off_line = np.linalg.norm(apart - rho[:, None] * along, axis=1)
        share = np.hypot(_TRIANGULATED_ERROR, _baseline_error(reference, keyframe))
        deviation = np.hypot(noise / length, share * rho)
        good = (off_line < _EPIPOLAR_DEVIATIONS * noise) & (rho * length > _LEAST_PARALLAX * noise)
        good &= ~(table["inverse_depth_deviation"][own] < deviation)
        table["inverse_depth"][own[good]] = rho[good]
        table["inverse_depth_deviation"][own[good]] = deviation[good]
    return Features(features.camera, table)


def _baseline_error(first: Keyframe, second: Keyframe) -> float:
    """Odometry's deviation of their distance, as a share of it. Depths err by the same share."""
    baseline = second.pose[:3, 3] - first.pose[:3, 3]
    covariance = first.step_covariance(second.pose, second.covariance)
    return float(
        np.sqrt(max(baseline @ covariance[:3, :3] @ baseline, 0)) / (baseline @ baseline + 1e-12)
    )
