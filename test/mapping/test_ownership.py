"""Whose the map's file is, among real processes that race, die and move it about."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ffd_ros import Map, Mapper

from .simulator import Site, at, circle

#: Runs each line that it is sent, and answers with the value or the error.
SERVANT = """
import contextlib, itertools, os, sqlite3, sys, time
from ffd_ros import Map, Mapper
from test.mapping.simulator import Site, at

def stranger(seed):
    return next(Site.wall(seed).tour([at(0, 0)]))

def open_at(moment, path):
    while time.time() < moment:
        pass
    return Mapper(path)

for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except (ValueError, sqlite3.Error) as error:
        print("error:", error, flush=True)
"""


class Servant:
    def __init__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        root = Path(__file__).parents[2]
        self.process = subprocess.Popen([sys.executable, "-c", SERVANT], cwd=root, **pipes)

    def tell(self, expression):
        print(expression, file=self.process.stdin, flush=True)

    def answer(self):
        return self.process.stdout.readline().strip()

    def __call__(self, expression):
        self.tell(expression)
        return self.answer()


@pytest.fixture
def servants():
    with contextlib.ExitStack() as stack:

        def start():
            servant = Servant()
            stack.enter_context(servant.process)
            stack.callback(servant.process.kill)
            return servant

        yield start


def stranger(seed=0):
    return next(Site.wall(seed).tour([at(0, 0)]))


def count(path):
    with Map(path) as place:
        return len(place)


def move_copy(source, target):
    os.replace(shutil.copyfile(source, source.with_suffix(".copy")), target)


REPLACING = pytest.mark.parametrize("replace", [shutil.copyfile, move_copy])


@REPLACING
@pytest.mark.parametrize("tries_to_save", [False, True])
def test_a_map_that_comes_to_an_idle_mappers_name_stays(path, other, replace, tries_to_save):
    with Mapper(path) as mapper:
        replace(other, path)
        if tries_to_save:
            with pytest.raises(ValueError, match="has been replaced"):
                mapper.add(stranger())
    assert (path.read_bytes(), list(path.parent.iterdir())) == (other.read_bytes(), [path])


def test_a_map_that_comes_in_the_very_moment_of_closing_stays(path, other, monkeypatch):
    rename = Path.rename

    def overtaken(source, target):
        if source == path:
            move_copy(other, path)
        return rename(source, target)

    with Mapper(path):
        monkeypatch.setattr(Path, "rename", overtaken)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (other.read_bytes(), [path])


def test_of_two_writers_that_start_at_once_one_saves_and_the_other_is_refused(tmp_path, servants):
    rivals = servants(), servants()
    assert [each("1") for each in rivals] == ["1", "1"]
    for attempt in range(25):
        path, moment = str(tmp_path / f"{attempt}.ffdmap"), time.time() + 0.02
        for each in rivals:
            each.tell(f"len(mapper := open_at({moment}, {path!r}))")
        answers = [each.answer() for each in rivals]
        assert sorted(answers) == ["0", f"error: {path} is being written by another program"]
        winner = rivals[answers.index("0")]
        assert winner("mapper.add(stranger(0)), mapper.close()") == "(None, None)"
        assert count(path) == 1


def test_a_busy_writer_keeps_its_map_and_a_killed_one_leaves_it_whole(path, servants):
    writer = servants()
    assert writer(f"len(mapper := Mapper({str(path)!r}))") == "0"
    writer.tell("[print(mapper.add(stranger(n)), flush=True) for n in itertools.count()]")
    for saved in range(1, 20):
        assert writer.answer() == "None"
        for _ in range(50):
            with pytest.raises(ValueError, match="being written by another"):
                Mapper(path)
        assert count(path) >= saved
    writer.process.kill()
    writer.process.wait()
    with Mapper(path) as mapper:
        known = len(mapper)
        mapper.add(stranger(10_000))
    assert count(path) == known + 1 > saved


@REPLACING
def test_a_reader_whose_map_is_replaced_gives_the_old_answers_or_an_error(
    ring, path, other, replace
):
    lap, answers = circle(24), set()
    with Map(path) as place:
        place.place(ring.features(lap[0]))
        replace(other, path)
        for pose in lap:
            try:
                found = place.place(ring.features(pose)).pose
            except ValueError as error:
                answers.add("has been replaced" in str(error))
            else:
                answers.add(np.abs(lap[0] @ found - pose).max() < 0.05)
    assert answers == {True}


@REPLACING
def test_a_writer_whose_map_is_replaced_leaves_the_new_one_alone(ring, path, other, replace):
    with Mapper(path) as mapper:
        replace(other, path)
        with pytest.raises(ValueError, match="has been replaced"):
            mapper.prefer_largest_part()
    assert path.read_bytes() == other.read_bytes()


def test_a_writer_whose_map_is_moved_says_so_and_goes_on_localising(ring, path):
    moved = path.with_name("moved")
    with Mapper(path) as mapper:
        path.rename(moved)
        with pytest.raises(ValueError, match="has been moved or deleted"):
            mapper.add(stranger())
        assert mapper.place(ring.features(circle(24)[9])).pose is not None
        with pytest.raises(ValueError, match="being written by another"):
            Mapper(moved)
    assert (count(moved), list(path.parent.iterdir())) == (24, [moved])


def test_nothing_in_the_writers_process_drops_a_lock(ring, path, servants):
    rival, name = servants(), repr(str(path))
    with Mapper(path), contextlib.closing(sqlite3.connect(path)) as within_a_step:
        within_a_step.execute("BEGIN IMMEDIATE")
        Map(path).close()
        with pytest.raises(ValueError, match="being written by another"):
            Mapper(path)
        assert "locked" in rival(f"sqlite3.connect({name}, 0).execute('BEGIN IMMEDIATE')")
        path.read_bytes()
        assert "being written by another" in rival(f"Mapper({name})")


def test_a_mapper_that_is_dropped_frees_its_map(ring, path, servants):
    mapper = Mapper(path)
    mapper.add(stranger())
    del mapper
    assert servants()(f"len(Mapper({str(path)!r}))") == "25"
    Mapper(path).close()


def test_a_forked_child_neither_holds_nor_removes_nor_writes_its_parents_map(path, servants):
    parent = servants()
    parent(f"len(mapper := Mapper({str(path)!r}))")
    child = "mapper.add(stranger(0)) if os.fork() == 0 else os.wait()"
    assert parent(child).endswith("has been closed")  # from here on, the child answers
    assert parent("mapper.close()") == "None"
    with pytest.raises(ValueError, match="being written by another"):
        Mapper(path)
    parent.process.kill()
    parent.process.wait()
    with Mapper(path) as mapper:
        assert parent("os.getpid()").isdecimal()
        mapper.add(stranger())
    assert count(path) == 1
