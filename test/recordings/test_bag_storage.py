import functools
import gc
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from ffd_ros.recordings.bag import is_bag, open_bag

from ..bags import Message, fill_db3, write_db3, write_mcap, write_ros1, zstandard

# Noise does not compress, so a place in a file tells which picture is there.
PICTURES = np.random.default_rng(0).integers(0, 256, (20, 80, 100), np.uint8)
IMAGES = [Message("/image", (100 + i) * 10**9, picture) for i, picture in enumerate(PICTURES)]
MIXED = [each for image in IMAGES for each in (image._replace(topic="/x", content=b"\xff"), image)]
FORMS = {
    "plain.mcap": write_mcap,
    "zstd.mcap": functools.partial(write_mcap, compression="zstd"),
    "lz4.mcap": functools.partial(write_mcap, compression="lz4"),
    "unchunked.mcap": functools.partial(write_mcap, use_chunking=False),
    "bare summary.mcap": functools.partial(write_mcap, repeat_channels=False),
    "packed.mcap": functools.partial(write_mcap, pack=True),
    "ros1.mcap": functools.partial(write_mcap, ros1=True),
    "odd ?#% name.db3": write_db3,
    "packed.db3": functools.partial(write_db3, pack=True),
    "plain.bag": write_ros1,
    "bz2.bag": functools.partial(write_ros1, compression="bz2"),
    "lz4.bag.active": functools.partial(write_ros1, compression="lz4"),
}


def read(path):
    """The numbers of the pictures that come out exactly, and the problems."""
    assert is_bag(path)
    problems, source = [], open_bag(path)
    frames = list(source.frames(problems.append))
    numbers = [frame.stamp // 10**9 - 100 for frame in frames]
    for frame, number in zip(frames, numbers, strict=True):
        np.testing.assert_array_equal(frame.main.pixels, PICTURES[number])
    assert problems or source.count == len(frames)
    return numbers, problems


def cut_inside(path, number):
    content = path.read_bytes()
    path.write_bytes(content[: content.index(PICTURES[number, 40, :16].tobytes())])


def compress(path):
    packed = path.with_name(f"{path.name}.zstd")
    packed.write_bytes(zstandard.compress(path.read_bytes()))
    path.unlink()
    return packed


def write_metadata(folder, names):
    text = f"rosbag2_bagfile_information:\n  relative_file_paths: {names}\n"
    (folder / "metadata.yaml").write_text(text)


@pytest.mark.parametrize("name", FORMS)
def test_every_form_with_a_foreign_topic(tmp_path, name):
    assert read(FORMS[name](tmp_path / name, MIXED)) == read(tmp_path) == (list(range(20)), [])
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["plain.mcap", "unchunked.mcap", "packed.db3", "plain.bag"])
def test_messages_come_in_the_order_of_their_times(tmp_path, name):
    assert read(FORMS[name](tmp_path / name, IMAGES[1::2] + IMAGES[::2]))[0] == list(range(20))


@pytest.mark.parametrize("name", ["plain.mcap", "unchunked.mcap", "odd ?#% name.db3", "plain.bag"])
@pytest.mark.parametrize("number", [2, 9, 17, 19])
def test_a_cut_bag_gives_every_picture_before_the_cut(tmp_path, name, number):
    cut_inside(FORMS[name](tmp_path / name, MIXED), number)
    numbers, problems = read(tmp_path / name)
    assert numbers == list(range(number))
    assert name in problems[0]
    assert ("rosbag reindex" in problems[0]) == name.endswith(".bag")


@pytest.mark.parametrize("name", FORMS)
def test_no_cut_gives_a_wrong_picture_or_passes_in_silence(tmp_path, name):
    path = FORMS[name](tmp_path / name, MIXED)
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for length in [*rng.integers(len(content) // 4, len(content), 8), len(content) - 40]:
        path.write_bytes(content[:length])
        numbers, problems = read(path)
        assert problems
        assert numbers == list(range(len(numbers)))
        assert len(numbers) >= 20 * length / len(content) - 4  # a compressed chunk may be lost


@pytest.mark.parametrize("number", [9, 10, 11])
@pytest.mark.parametrize("name", ["plain.mcap", "unchunked.mcap", "plain.bag"])
def test_zeros_after_a_power_cut_are_no_pixels(tmp_path, name, number):
    path = FORMS[name](tmp_path / name, IMAGES)
    size = path.stat().st_size
    cut_inside(path, number)
    path.write_bytes(path.read_bytes().ljust(size, b"\0"))
    numbers, problems = read(path)
    assert (numbers, len(problems)) == (list(range(number)), 1)


def test_the_missing_end_of_a_databases_page_is_no_pixels(tmp_path):
    path = write_db3(tmp_path / "run.db3", IMAGES)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(PICTURES[9, -1, -16:].tobytes())])
    assert read(path)[0] == list(range(9))


def test_a_ros1_bag_beside_other_things_does_not_make_a_folder_a_bag(tmp_path):
    for name in ("run.bag", "._run.mcap", "notes.zstd"):
        (tmp_path / name).touch()
    assert not is_bag(tmp_path)


def test_a_killed_ros1_recorder_leaves_its_last_chunk_open(tmp_path):
    path = write_ros1(tmp_path / "run.bag.active", IMAGES)
    cut_inside(path, 17)
    content = bytearray(path.read_bytes())
    size = content.rindex(b"size=") + 5
    length = content.index(content[size : size + 4], size + 4)
    content[size : size + 4] = content[length : length + 4] = bytes(4)
    path.write_bytes(content)
    assert read(path)[0] == list(range(17))


def test_a_damaged_chunk_in_the_middle_costs_only_itself(tmp_path):
    path = write_mcap(tmp_path / "run.mcap", IMAGES)
    path.write_bytes(path.read_bytes().replace(PICTURES[7, 0].tobytes(), bytes(100)))
    numbers, (problem,) = read(path)
    assert numbers == [*range(6), *range(9, 20)]
    assert "damaged at 106.000 s: a chunk's checksum is wrong" in problem


@pytest.mark.parametrize("metadata", ["whole", "absent", "empty"])
@pytest.mark.parametrize("name", ["plain.mcap", "odd ?#% name.db3"])
def test_a_split_bag_goes_on_past_a_cut_and_an_empty_file(tmp_path, name, metadata):
    paths = [tmp_path / f"{number}_{name}" for number in (8, 9, 10, 11)]
    for start, path in zip((0, 7, 14), paths, strict=False):
        FORMS[name](path, IMAGES[start : start + 7])
    cut_inside(paths[1], 12)
    paths[3].touch()
    if metadata == "whole":
        write_metadata(tmp_path, [f"old_name/{path.name}" for path in paths])
    elif metadata == "empty":
        (tmp_path / "metadata.yaml").touch()
    numbers, problems = read(tmp_path)
    assert numbers == [*range(12), *range(14, 20)]
    assert {path for path in paths if path.name in "".join(problems)} == {paths[1], paths[3]}


def test_a_file_that_the_metadata_lists_is_missed(tmp_path):
    write_mcap(tmp_path / "a.mcap", IMAGES[:2])
    write_metadata(tmp_path, ["a.mcap", "b.mcap"])
    numbers, (problem,) = read(tmp_path / "metadata.yaml")
    assert numbers == [0, 1]
    assert "b.mcap gives nothing: No such file" in problem


@pytest.mark.parametrize("name", ["plain.mcap", "odd ?#% name.db3"])
def test_a_compressed_file_alone_whole_and_cut(tmp_path, name, monkeypatch):
    scratch = tmp_path / ".scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    packed = compress(FORMS[name](tmp_path / name, IMAGES))
    assert read(packed) == read(tmp_path) == (list(range(20)), [])
    packed.write_bytes(packed.read_bytes()[:-100])
    numbers, problems = read(packed)
    assert problems
    assert numbers[:10] == list(range(10))
    FORMS[name](tmp_path / name, IMAGES)  # as when the recorder is killed while compressing
    assert read(tmp_path) == (list(range(20)), [])
    gc.collect()
    assert not list(scratch.iterdir())


def test_what_was_unpacked_goes_even_if_the_process_ends_at_once(tmp_path):
    packed = compress(write_mcap(tmp_path / "run.mcap", IMAGES))
    program = (
        "import os, pathlib, sys; from ffd_ros.recordings.bag import open_bag;"
        "path = pathlib.Path(sys.argv[1]); source = open_bag(path);"
        "print(*path.parent.glob('*/run.mcap'), flush=True); os._exit(0)"
    )
    # The output ends only when the process that cleans up has ended too.
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    assert b"run.mcap" in subprocess.check_output(
        [sys.executable, "-c", program, packed], env=environment
    )
    assert list(tmp_path.iterdir()) == [packed]


def test_messages_in_a_killed_recorders_log_are_read(tmp_path):
    database = sqlite3.connect(tmp_path / "run.db3")
    database.execute("PRAGMA journal_mode = WAL")
    fill_db3(database, IMAGES)
    (tmp_path / "left").mkdir()
    for name in ("run.db3", "run.db3-wal"):
        shutil.copy(tmp_path / name, tmp_path / "left")
    database.close()
    assert read(tmp_path / "left") == (list(range(20)), [])


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "it is empty"), (b"text", "no MCAP, db3 or ROS 1 bag"), (b"#ROSBAG V2.0\n", "reindex")],
)
def test_what_is_no_bag(tmp_path, content, words):
    (tmp_path / "run.bag").write_bytes(content)
    with pytest.raises(ValueError, match=words):
        read(tmp_path / "run.bag")
