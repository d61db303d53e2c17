"""The map's file, when things go wrong."""

import contextlib
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import Map, Mapper, StereoOdometry, StereoRig
from ffd_ros.mapping import tables
from ffd_ros.mapping.graph import PoseGraph

from .simulator import Site, at, circle

ROOT = Path(__file__).parents[2]


def sql(path, statement):
    database = sqlite3.connect(path)
    database.executescript(statement)
    database.close()


def flip(path, share):
    data = bytearray(path.read_bytes())
    at = int(share * len(data))
    data[at : at + 5000] = bytes(byte ^ 1 for byte in data[at : at + 5000])
    path.write_bytes(data)


@contextlib.contextmanager
def no_file_beyond(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


HARM = {
    "not a map of ffd_ros": lambda path: path.write_text("image: floor.pgm\n"),
    "is not a map of": lambda path: sql(path, "PRAGMA application_id = 0"),
    "version 3": lambda path: sql(path, "PRAGMA user_version = 3"),
    "is damaged": lambda path: os.truncate(path, path.stat().st_size // 2),
    "damaged": lambda path: flip(path, 0.6),
    "a row of its poses has changed": lambda path: sql(path, "UPDATE poses SET part = 1"),
    "a row of its edges has changed": lambda path: sql(
        path, "UPDATE edges SET edge = CAST(edge AS TEXT) WHERE id = 3"
    ),
    "a row of its keyframes has changed": lambda path: sql(
        path, "UPDATE keyframes SET down = CAST(down AS TEXT)"
    ),
    "rows are missing": lambda path: sql(path, "DELETE FROM edges WHERE id = 3"),
    "no such table": lambda path: sql(path, "DROP TABLE edges"),
}


@pytest.mark.parametrize("words", HARM)
def test_a_damaged_foreign_or_newer_file_is_refused_by_name_and_left_alone(ring, path, words):
    HARM[words](path)
    before = path.read_bytes()
    for kind in (Map, Mapper):
        with pytest.raises(ValueError, match=words) as error:
            kind(path)
        assert str(path) in str(error.value)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_what_is_no_file_is_named(path):
    with pytest.raises(ValueError, match="No such file"):
        Map(path)
    with pytest.raises(ValueError, match="a folder"):
        Mapper(path.parent)
    with pytest.raises(ValueError, match="mode must be"):
        Mapper(path, "localise")


@pytest.mark.parametrize("kind", [Map, Mapper])
def test_a_link_that_leads_to_itself_is_named(path, kind):
    path.symlink_to(path)
    with pytest.raises(ValueError, match=r"cannot .*place#.ffdmap: Too many levels"):
        kind(path)


def test_a_name_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Mapper("~copy.ffdmap") as mapper:
        mapper.add(next(Site.wall().tour([at(0, 0)])))
    assert (tmp_path / "~copy.ffdmap").is_file()


def test_a_map_that_got_no_keyframe_leaves_no_file(path):
    Mapper(path).close()
    assert not list(path.parent.iterdir())


def test_localising_changes_nothing_and_a_read_only_map_is_not_extended(ring, path):
    path.chmod(0o444)
    before = path.read_bytes(), path.stat().st_mtime_ns
    with Mapper(path, "localize") as mapper:
        for keyframe in ring.tour(circle(7, radius=3)):
            mapper.add(keyframe)
        assert mapper.belief
    with pytest.raises(ValueError, match="read-only"):
        Mapper(path)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    assert list(path.parent.iterdir()) == [path]


def test_a_map_has_one_writer_and_any_number_of_readers(ring, path):
    with Mapper(path), Map(path) as reader:
        assert len(reader) == 24
        with pytest.raises(ValueError, match="being written by another"):
            Mapper(path)
    Mapper(path).close()


def test_a_closed_map_says_so(ring, path):
    (place := Map(path)).close()
    with pytest.raises(ValueError, match="has been closed"):
        place.place(ring.features(circle(24)[0]))


def kill_within_a_step(path):
    program = """if True:
        import os, sqlite3, sys
        database = sqlite3.connect(sys.argv[1])
        database.execute("PRAGMA cache_size = 1")
        database.execute("UPDATE keyframes SET features = zeroblob(30000)")
        os.kill(os.getpid(), 9)
    """
    before = path.read_bytes()
    subprocess.run([sys.executable, "-c", program, path])
    assert path.read_bytes() != before
    return path.read_bytes()


def test_after_a_kill_within_a_step_it_opens_as_it_was_before_that_step(ring, path):
    with Map(path) as earlier:
        torn = kill_within_a_step(path)
        with Map(path) as later:
            for place in (earlier, later):
                assert place.place(ring.features(circle(24)[5])).pose is not None
    assert path.read_bytes() == torn
    with Mapper(path) as mapper:
        mapper.add(next(Site.wall().tour([at(0, 0)])))
        assert len(mapper.file.keyframe(24)) > 100
    assert list(path.parent.iterdir()) == [path]


def test_a_killed_writers_journal_is_not_rolled_into_another_map(ring, path, other):
    kill_within_a_step(path)
    shutil.copyfile(other, path)
    with pytest.raises(ValueError, match="-journal is of another map"):
        Mapper(path)
    assert path.read_bytes() == other.read_bytes()
    path.unlink()
    with Mapper(path) as mapper:
        mapper.add(next(ring.tour(circle(24))))
    with Map(path) as place:
        assert len(place) == 1


def test_a_map_that_cannot_be_made_leaves_no_file(path, monkeypatch):
    empty = tables.empty_map()
    monkeypatch.setattr(tables, "empty_map", lambda: empty)
    with no_file_beyond(5000), pytest.raises(ValueError, match=r"cannot write.*too large"):
        Mapper(path)
    assert not list(path.parent.iterdir())


def test_recordings_that_each_start_at_zero_keep_all_their_keyframes(path):
    site, lap = Site.ring(), circle(24)
    for poses in (lap[:8], lap[7:15]):
        with Mapper(path) as mapper:
            for keyframe in site.tour(poses):
                mapper.add(keyframe)
    with Mapper(path) as mapper:
        mapper.add(next(Site.wall().tour([at(0, 0)])))
        *joined, apart = mapper.keyframes()
    assert [each.stamp // 10**9 for each in joined] == [*range(8), *range(1, 8)]
    np.testing.assert_allclose([lap[0] @ each.pose for each in joined], lap[:15], atol=0.05)
    assert apart == (0, None)


def test_stamps_in_nanoseconds_are_refused_at_once(path, scene):
    odometry, frame = StereoOdometry(), scene[0]
    rig = StereoRig.from_calibration(frame.main.calibration, frame.partner.calibration)
    odometry.update(frame.main.pixels, frame.partner.pixels, 1.7e18, rig)
    with Mapper(path) as mapper:
        with pytest.raises(ValueError, match="stamps in seconds"):
            mapper.update(odometry)
        assert (len(mapper), mapper.extends) == (0, True)


def test_on_a_full_disk_it_says_so_goes_on_localising_and_keeps_what_it_had(path):
    keyframes = list(Site.ring().tour(circle(24)))
    with Mapper(path) as mapper:
        for keyframe in keyframes[:3]:
            mapper.add(keyframe)
        with no_file_beyond(path.stat().st_size), pytest.raises(ValueError, match="cannot write"):
            mapper.add(keyframes[3])
        mapper.add(keyframes[4])
        assert np.allclose(mapper.belief.pose, keyframes[4].pose, atol=0.05)
        assert len(mapper.sample(100)) > 50
    with Map(path) as place:
        assert len(place) == 3


def test_a_map_of_version_1_opens_and_grows(path, scene):
    shutil.copyfile(ROOT / "test/release/version1.ffdmap", path)
    with Mapper(path) as mapper:
        found = mapper.locate(scene[4].main.pixels, scene[4].main.camera())
        assert np.abs(found.pose[:3, 3] - (0.07, -0.033, 0.276)).max() < 0.03
        mapper.add(next(Site.ring().tour(circle(24))))
    with Map(path) as place:
        assert (len(place), len(place.main)) == (3, 2)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_a_keyframe_that_fails_half_way_leaves_the_map_as_it_was(path, monkeypatch, failure):
    def fail(*_):
        raise failure

    keyframes = list(Site.ring().tour(circle(24)))
    with Mapper(path) as mapper:
        for keyframe in keyframes[:3]:
            mapper.add(keyframe)
        with monkeypatch.context() as patch, pytest.raises(failure):
            patch.setattr(PoseGraph, "is_strained", fail)
            mapper.add(keyframes[3])
        mapper.add(keyframes[8])
    with Map(path) as place:
        assert len(place) == 4
        np.testing.assert_allclose(place.graph.poses[3], keyframes[8].pose, atol=1e-9)
