"""The occupancy grid, from depth images that the tests draw."""

import dataclasses
import itertools
import math

import cv2
import numpy as np
import pytest
import yaml

from ffd_ros import Map, Mapper, Tracker
from ffd_ros.cameras.poses import floor_pose, make_pose, stepped
from ffd_ros.mapping.occupancy import scan as scans
from ffd_ros.mapping.occupancy import tracing
from ffd_ros.mapping.occupancy.dense import dense_depths
from ffd_ros.mapping.occupancy.floor import FloorFinder
from ffd_ros.odometry.front_end import FrontEnd
from ffd_ros.recordings import open_source, scene
from ffd_ros.simulation.sensor import Sensor

from .hall import MOUNTING, box, depths_of, drive, occupied, state_at
from .simulator import Site

WALL = box((3.6, 3.8), (-5, 5), (0, 3))
CRATE = box((2.5, 2.9), (0.6, 1.0), (0, 0.15))
TABLE = box((2.4, 3.0), (-0.3, 0.2), (1.0, 1.05))
BEAM = box((3.2, 3.3), (-5, 5), (1.9, 2.1))
MAT = box((1.2, 1.8), (-1, 1), (0, 0.03))
PERSON = box((2.0, 2.3), (-0.2, 0.2), (0, 1.7))
AHEAD = [(x, 0, 0) for x in np.arange(0, 2.2, 0.3)]


def grid_of(path, keyframes, **settings):
    with Mapper(path) as mapper:
        for keyframe in keyframes:
            mapper.add(keyframe)
        return mapper.grid(**settings)


@pytest.mark.parametrize("pitch", [0, -0.03, 0.03])
@pytest.mark.parametrize("above_the_floor", [0, 0.2])
def test_a_crate_and_a_table_top_are_obstacles_and_a_mat_is_not(path, pitch, above_the_floor):
    """Whether the URDF's pitch is off or the base is above the floor, as the floor is fitted."""
    stated = stepped(MOUNTING, np.array([0, 0, -above_the_floor, 0, pitch, 0]))
    boxes = [WALL, CRATE, TABLE, MAT]
    grid = grid_of(path, drive(Site.wall(), AHEAD, lambda _: boxes, stated=stated))
    assert [state_at(grid, *at) for at in ((2.5, 0.8), (2.4, 0), (3.6, -1))] == [100] * 3
    assert [state_at(grid, *at) for at in ((1.5, 0), (2.2, -0.8), (3.25, -1))] == [0] * 3
    assert [state_at(grid, *at) for at in ((4.2, 0), (0.3, 0), (1, 2.2))] == [-1] * 3
    assert not grid.warnings


def test_what_is_overhead_is_left_out_and_a_saved_map_takes_other_settings(path):
    looking_up = make_pose([0, -0.2, 0], [0, 0, 0]) @ MOUNTING
    boxes = [WALL, CRATE, BEAM]
    made = grid_of(path, drive(Site.wall(), AHEAD, lambda _: boxes, looking_up))
    with Map(path) as place:
        np.testing.assert_array_equal(place.grid().cells, made.cells)
        tall = place.grid(max_obstacle_height=2.2, min_obstacle_height=0.2, grid_resolution=0.02)
        with pytest.raises(ValueError, match="must be over"):
            place.grid(max_obstacle_height=0.2, min_obstacle_height=0.2)
    assert (state_at(made, 3.2, -1), state_at(made, 2.5, 0.8)) == (0, 100)
    assert (state_at(tall, 3.2, -1), state_at(tall, 2.5, 0.8), tall.resolution) == (100, 0, 0.02)


def test_someone_who_has_left_is_cleared_by_a_robot_that_stands_and_the_file_stops_growing(path):
    frames = drive(Site.wall(), [(0, 0, 0)] * 14, lambda index: [WALL, PERSON][: 1 + (index < 5)])
    with Mapper(path) as mapper:
        states, serials = [], []
        for keyframe in frames:
            mapper.add(keyframe)
            states.append(state_at(mapper.grid(), 2.0, 0))
            serials.append(mapper.scans.serial)
        assert (states, len(mapper)) == ([100] * 7 + [0] * 7, 1)
        assert serials[-1] == serials[7] == 6
    with Map(path) as place:
        assert (state_at(place.grid(), 2.0, 0), state_at(place.grid(), 3.6, 0)) == (0, 100)


def test_a_wall_that_rays_graze_stays_whole(path):
    side = box((0, 9), (0.52, 0.7), (0, 2))
    places = [(x, 0, 0.02 * np.sin(9 * x)) for x in np.arange(0, 3, 0.3)]
    grid = grid_of(path, drive(Site.wall(), places, lambda _: [side]))
    columns = np.unique(np.floor(occupied(grid)[:, 0] / 0.05))
    assert set(range(30, 85)) <= set(columns)


@pytest.mark.parametrize("drop", [0.17, 0.45])
def test_nothing_is_free_beyond_the_edge_of_a_stair_even_if_it_fills_the_view(path, drop):
    floors = [box((-5, 2.5), (-9, 9), (-1, 0)), box((-5, 30), (-30, 30), (-1, -drop))]
    places = [(x, 0, 0) for x in np.arange(0, 2, 0.15)] + [(1.95, 0, 0)] * 20
    frames = [
        dataclasses.replace(each, depths=depths_of(floors, floor_pose(*at) @ MOUNTING, floor=False))
        for at, each in zip(places, drive(Site.wall(), places, lambda _: []), strict=True)
    ]
    grid = grid_of(path, frames)
    assert [state_at(grid, x, 0) for x in (1.5, 2.2, 2.8, 4.0)] == [0, 0, -1, -1]


@pytest.mark.parametrize(
    ("places", "obstacle"),
    [
        ([(x, 0, 0) for x in np.arange(0, 1.5, 0.02)], box((1.0, 1.1), (-0.3, -0.1), (0, 0.15))),
        (
            [(0, 0, turn) for turn in [0, -0.1, -0.18, -0.1, *np.linspace(0, 0.18, 30)]],
            box((2.0, 2.2), (-1.6, -1.2), (0, 1)),
        ),
    ],
    ids=["creeping", "panning"],
)
def test_the_file_keeps_an_obstacle_that_later_views_of_its_keyframe_miss(path, places, obstacle):
    with Mapper(path) as mapper:
        for keyframe in drive(Site.wall(), places, lambda _: [obstacle]):
            mapper.add(keyframe)
            live = mapper.grid()
        assert len(mapper.scans) < mapper.scans.serial
    with Map(path) as place:
        assert len(occupied(place.grid())) >= 0.8 * len(occupied(live)) > 0


def test_only_the_main_part_is_drawn(path):
    with Mapper(path) as mapper:
        for keyframe in drive(Site.wall(), [(0, 0, 0)], lambda _: [PERSON]):
            mapper.add(keyframe)
        first = mapper.grid()
        elsewhere = [(0, y, 0) for y in range(4)]
        for keyframe in drive(Site.wall(7), elsewhere, lambda _: [], start=50):
            mapper.add(keyframe)
        np.testing.assert_array_equal(mapper.grid().cells, first.cells)
        mapper.prefer_largest_part()
        assert len(occupied(first)) > len(occupied(mapper.grid())) == 0


def test_the_grid_follows_a_loop(path):
    angles = 2 * np.pi * np.arange(24) / 24
    places = [(4 * np.cos(angle), 4 * np.sin(angle), angle) for angle in angles]
    walls = [box((6, 7), (-7, 7), (0, 2)), box((-7, -6), (-7, 7), (0, 2))]
    walls += [box((-7, 7), (6, 7), (0, 2)), box((-7, 7), (-7, -6), (0, 2))]
    errors = []
    with Mapper(path) as mapper:
        for keyframe in drive(Site.ring(), places, lambda _: walls, drift=(0, 0, 0, 0, 0, 0.003)):
            mapper.add(keyframe)
            errors.append(np.abs(np.abs(occupied(mapper.grid())).max(axis=1) - 6).max())
        assert mapper.loops
    assert max(errors) > 0.3
    assert errors[-1] < 0.12


def test_without_a_base_the_floor_is_found_and_a_tilted_map_is_named(path):
    frames = drive(Site.wall(), AHEAD, lambda _: [WALL, CRATE])
    tilt = make_pose([0, -0.17, 0], [0, 0, 0])
    frames = [dataclasses.replace(each, mounting=None, pose=tilt @ each.pose) for each in frames]
    grid = grid_of(path, frames)
    assert (state_at(grid, 2.42, 0.8), state_at(grid, 1.5, 0)) == (100, 0)
    assert "tilted by 10 degrees" in grid.warnings[0]


def test_a_table_that_fills_the_view_is_not_the_floor():
    finder = FloorFinder()
    top = box((0.3, 3), (-3, 3), (0.25, 0.3))
    for boxes, mounting in itertools.product([[], [top]], [MOUNTING, None]):
        (keyframe,) = drive(Site.wall(), [(0, 0, 0)], lambda _, boxes=boxes: boxes)
        scan = scans.scan_of(dataclasses.replace(keyframe, mounting=mounting), finder)
        assert scan.height == pytest.approx(0.5, abs=0.01)


def test_a_map_without_depths_says_so_and_a_later_visit_adds_them(path):
    frames = list(drive(Site.wall(), AHEAD, lambda _: [WALL]))
    with pytest.raises(ValueError, match=r"has no grid.*version 1, or of one camera"):
        grid_of(path, [dataclasses.replace(each, depths=None) for each in frames])
    grid = grid_of(path, drive(Site.wall(), AHEAD[:1], lambda _: [WALL], start=50))
    assert state_at(grid, 3.6, 0) == 100
    assert "the grid lacks" in grid.warnings[0]


def test_too_many_cells_are_refused(path):
    frames = drive(Site.wall(), [(0, 0, 0), (400, 0, 0)], lambda _: [])
    with pytest.raises(ValueError, match="raise grid_resolution"):
        grid_of(path, frames, grid_resolution=0.01)


def test_the_files_are_read_as_map_server_reads_them(path, tmp_path):
    grid = grid_of(path, drive(Site.wall(), AHEAD, lambda _: [WALL, CRATE]))
    grid.save(tmp_path / "a: #room.yaml")
    about = yaml.safe_load((tmp_path / "a: #room.yaml").read_text())
    darkness = 1 - cv2.imread(str(tmp_path / about["image"]), 0)[::-1] / 255
    cells = np.select(
        [darkness > about["occupied_thresh"], darkness < about["free_thresh"]], [100, 0], -1
    )
    np.testing.assert_array_equal(cells, grid.cells)
    assert (about["origin"], about["resolution"], about["negate"]) == ([*grid.origin, 0], 0.05, 0)
    with pytest.raises(ValueError, match=r"must end in \.yaml"):
        grid.save(tmp_path / "room.pgm")


def plain_trace(evidence, layers, scan, x, y, heading, resolution, lowest, highest):
    """What `tracing.trace` does, with sets."""
    rays = math.ceil(scans.RANGE / resolution * scan.width / tracing.STEP)

    def cells_at(beam, metres):
        bearings = heading + scan.first + scan.width * (beam + (np.arange(rays) + 0.5) / rays)
        return [
            (int(y + metres / resolution * np.sin(b)), int(x + metres / resolution * np.cos(b)))
            for b in bearings
        ]

    free, heard = scan.beams["reach"].astype(float), set()
    own = np.clip(int(scan.height / scans.LAYER), lowest, highest)
    for bits, beam, millimetres in scan.columns.tolist():
        met = [layer for layer in range(highest + 1) if bits >> layer & 1]
        if any(layer == 0 or layer >= lowest - 1 for layer in met):
            free[beam] = min(free[beam], millimetres / 1000)
        obstacles = [layer for layer in met if layer >= lowest]
        for cell in set(cells_at(beam, millimetres / 1000) if obstacles else ()) - heard:
            heard.add(cell)
            evidence[cell] = min(evidence[cell] + tracing.HIT, tracing.MOST) or 1
            layers[cell] = min(obstacles, key=lambda layer: abs(layer - own))
    for beam, (_, bottom, top) in enumerate(scan.beams.tolist()):
        beside = free[max(beam - tracing.NEIGHBOURS, 0) : beam + tracing.NEIGHBOURS + 1]
        for step in range(int(free[beam] / resolution / tracing.STEP)):
            metres = step * tracing.STEP * resolution
            for cell in set(cells_at(beam, metres)) - heard:
                height = scans.LAYER * ((layers[cell] if evidence[cell] > 0 else lowest) + 0.5)
                is_above = scan.height + bottom * metres <= height
                is_below = height <= scan.height + top * metres
                is_clear = metres <= beside.min() - tracing.MARGIN * resolution
                if is_above and (evidence[cell] <= 0 or (is_below and is_clear)):
                    heard.add(cell)
                    evidence[cell] = max(evidence[cell] + tracing.MISS, tracing.LEAST) or -1


def test_the_kernel_equals_the_plain_version():
    cells, plain = np.zeros((130, 130), tracing.CELL_DTYPE), np.zeros((2, 130, 130), int)
    places = [(0, 0, 0), (0.4, 0.1, 0.3), (1.2, 0, -0.2), (1.6, 0, 0)]
    frames = drive(Site.wall(), places, lambda n: [WALL, CRATE, TABLE, PERSON][: 4 - (n > 0)])
    for number, (keyframe, (x, y, heading)) in enumerate(zip(frames, places, strict=True), 1):
        scan = scans.scan_of(keyframe, FloorFinder())
        floor = floor_pose(x, y, heading) @ MOUNTING @ scan.pose
        place = 50.3 + floor[0, 3] / 0.1, 60.7 + floor[1, 3] / 0.1
        placement = np.array([*place, heading + scan.first, scan.width, scan.height, 0.1])
        free = np.empty(len(scan.beams))
        tracing.trace(cells, scan.beams, scan.columns, placement, 2, 44, number, free)
        plain_trace(*plain, scan, *place, heading, 0.1, 2, 44)
    assert len(np.unique(plain[0])) > 4
    np.testing.assert_array_equal(cells["evidence"], plain[0])
    np.testing.assert_array_equal(cells["layer"], plain[1])


@pytest.mark.parametrize("name", ["scene", "scene:raw", "scene:depth"])
def test_dense_depths_are_the_scenes_own_and_leave_the_mask_out(name):
    frame, front_end = next(open_source(name).frames(pytest.fail)), FrontEnd(Tracker())
    mask = np.full(frame.main.pixels.shape[:2], 255, np.uint8)
    mask[-60:, :120] = 0
    camera = front_end.process(frame, mask=mask).camera
    found = dense_depths(front_end.snapshot()) / 1000
    true = Sensor(camera).see(scene.camera_pose(0) @ scene.mounting(frame.main.calibration))[1]
    true = cv2.resize(np.fmin(true, 99), found.shape[::-1], interpolation=cv2.INTER_LINEAR)
    near = (true < 6) & (found > 0)
    assert near.sum() > 0.7 * (true < 6).sum()
    assert np.quantile(np.abs(found / true - 1)[near], 0.95) < 0.05
    assert np.mean((found > 0) & (found < 0.7 * true)) < 0.02
    assert not found[-9:, :20].any()
