"""A map that release 0.3.0 wrote is version 1. Extending it makes it version 2."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import Map, Mapper
from ffd_ros.mapping import tables

from .hall import box, drive
from .simulator import Site

(OLD,) = (Path(__file__).parents[1] / "release" / "0.3.0").glob("*.ffdmap")


def rows(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        names = "keyframes", "poses", "edges"
        return [database.execute(f"SELECT * FROM {name}").fetchall() for name in names]


def extend(path):
    with Mapper(path) as mapper:
        for keyframe in drive(Site.wall(), [(0, 0, 0)], lambda _: [box((3, 4), (-5, 5), (0, 2))]):
            mapper.add(keyframe)


def killed_at(path, function):
    """Extend the map, and die right after this function of `tables` has written."""
    own = getattr(tables, function)

    def write_and_die(database, *arguments):
        database.execute("PRAGMA cache_size = 1")  # so that the file itself has changed
        own(database, *arguments)
        database.execute("CREATE TABLE spill AS SELECT zeroblob(300000)")
        os.kill(os.getpid(), signal.SIGKILL)

    setattr(tables, function, write_and_die)
    extend(path)


@pytest.fixture
def old(path):
    shutil.copyfile(OLD, path)
    return path


@pytest.mark.parametrize("mode", ["localize", "map"])
def test_opening_changes_nothing_and_the_lack_of_a_grid_is_said(old, mode):
    with Mapper(old, mode) as mapper:
        assert (mapper.file.version, len(mapper) > 1) == (1, True)
        with pytest.raises(ValueError, match="version 1"):
            mapper.grid()
    assert old.read_bytes() == OLD.read_bytes()


def test_extending_keeps_every_row_and_a_reader_that_has_it_open(old):
    before = rows(old)
    with Map(old) as reader:
        extend(old)
        assert len(reader.features(0))
    for then, now in zip(before, rows(old), strict=True):
        assert now[: len(then)] == then
    with Map(old) as place:
        assert (place.file.version, len(place), len(place.scans)) == (2, len(before[0]) + 1, 1)


@pytest.mark.parametrize("function", ["migrate", "write_scan", "write_summary"])
def test_a_kill_within_the_migration_leaves_version_1_whole(old, function):
    with Map(old) as place:
        poses = place.graph.poses
    process = multiprocessing.get_context("fork").Process(target=killed_at, args=(old, function))
    process.start()
    process.join()
    assert (process.exitcode, old.read_bytes() != OLD.read_bytes()) == (-signal.SIGKILL, True)
    with Map(old) as place:
        assert place.file.version == 1
        np.testing.assert_array_equal(place.graph.poses, poses)
    extend(old)
    with Map(old) as place:
        assert (place.file.version, len(place)) == (2, len(poses) + 1)


@pytest.mark.parametrize(
    "damage", ["DELETE FROM scans", "UPDATE scans SET serial = 7", "PRAGMA user_version = 1"]
)
def test_damage_to_the_scans_is_refused(path, damage):
    extend(path)
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute(damage)
    with pytest.raises(ValueError, match="is damaged"):
        Map(path)
