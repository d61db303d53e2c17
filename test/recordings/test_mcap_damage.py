"""No flipped bit loses or moves a frame in silence, and no chunk swells."""

import bz2
import struct
import tracemalloc

import numpy as np
import pytest

from ffd_ros.images import zstd
from ffd_ros.recordings.bag import open_bag

from .. import bags
from ..bags import Message, mcap, write_mcap, zstandard

lz4_frame = pytest.importorskip("lz4.frame")

from ffd_ros.recordings.bag.chunks import unpack_chunk  # noqa: E402
from ffd_ros.recordings.bag.mcap_records import HEAD, MAGIC, Opcode, walk  # noqa: E402

PICTURES = np.random.default_rng(0).integers(0, 256, (2, 4, 6, 8), np.uint8)
MESSAGES = [
    Message(f"/{side}/image", (100 + index) * 10**9, PICTURES[camera, index])
    for index in range(4)
    for camera, side in enumerate(("left", "right"))
]
WHOLE = [(100 + i, PICTURES[0, i].tobytes(), PICTURES[1, i].tobytes()) for i in range(4)]
NO_SUMMARY = {
    "use_statistics": False,
    "use_summary_offsets": False,
    "repeat_channels": False,
    "repeat_schemas": False,
    "index_types": mcap.IndexType.NONE,
}
FORMS = {
    "checksums": {},
    "zstd": {"compression": "zstd"},
    "no checksums": {"enable_crcs": False},
    "no message indexes": {"enable_crcs": False, "index_types": mcap.IndexType.CHUNK},
    "no summary": NO_SUMMARY,
    "no chunks": {"use_chunking": False},
    "checksum of the data": {"use_chunking": False, "enable_data_crcs": True},
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(bags, "CHUNK", 300)


def read(path):
    """Each frame's second and two pictures, and the problems."""
    problems = []
    try:
        frames = list(open_bag(path, "/left/image").frames(problems.append))
    except ValueError as error:
        return [], [str(error)]
    pairs = [(f.stamp, f.main.pixels, f.partner and f.partner.pixels.tobytes()) for f in frames]
    return [(stamp // 10**9, left.tobytes(), right) for stamp, left, right in pairs], problems


def heads(path):
    with path.open("rb") as stream:
        return [head for head in walk(stream, len(MAGIC)) if head.whole]


def flipped(path, content, place, bit):
    path.write_bytes(content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :])
    return path


@pytest.mark.parametrize("form", FORMS)
def test_sound_files_raise_no_alarm(tmp_path, form):
    assert read(write_mcap(tmp_path / "a.mcap", MESSAGES, **FORMS[form])) == (WHOLE, [])


@pytest.mark.parametrize("form", FORMS)
def test_a_flipped_bit_changes_nothing_or_is_reported(tmp_path, form):
    """All bits of the opcodes, and a seeded choice of the others that the form can protect."""
    path, rng = write_mcap(tmp_path / "a.mcap", MESSAGES, **FORMS[form]), np.random.default_rng(1)
    content, records = path.read_bytes(), heads(path)
    summary = next(head.end for head in records if head.opcode == Opcode.DATA_END)
    unprotected = form in ("no checksums", "no message indexes", "no chunks")
    places = rng.integers(summary if unprotected else 0, len(content), 150)
    flips = list(zip(places.tolist(), rng.integers(0, 8, 150).tolist(), strict=True))
    data = [head for head in records if head.opcode in (Opcode.CHUNK, Opcode.MESSAGE)]
    flips += [(head.offset, bit) for head in data for bit in range(8)]
    reported = 0
    for place, bit in flips:
        frames, problems = read(flipped(path, content, place, bit))
        assert frames == WHOLE or problems, (place, bit)
        reported += bool(problems)
    assert reported > 30


@pytest.mark.parametrize("form", ["checksums", "no checksums", "no summary"])
def test_a_chunk_with_a_wrong_opcode_still_gives_its_frames(tmp_path, form):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, **FORMS[form])
    chunk = [head for head in heads(path) if head.opcode == Opcode.CHUNK][1]
    frames, problems = read(flipped(path, path.read_bytes(), chunk.offset, 7))
    assert (frames, "a.mcap" in problems[0]) == (WHOLE, True)


@pytest.mark.parametrize("form", ["checksums", "no checksums"])
def test_a_damaged_summary_costs_no_frame(tmp_path, form):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, **FORMS[form])
    entry = next(head for head in heads(path) if head.opcode == Opcode.CHUNK_INDEX)
    frames, (problem,) = read(flipped(path, path.read_bytes(), entry.offset + HEAD.size + 5, 0))
    assert (frames, "its summary cannot be used" in problem) == (WHOLE, True)


@pytest.mark.parametrize("form", ["no checksums", "no message indexes", "no chunks"])
def test_a_message_that_is_lost_without_a_checksum_is_missed_by_its_count(tmp_path, form):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, **FORMS[form])
    content = path.read_bytes()
    message = content.index(struct.pack("<QQ", *[102 * 10**9] * 2) + b"\0\1") - 6 - HEAD.size
    frames, (problem,) = read(flipped(path, content, message, 7))
    assert (len(frames), "counts 1 more on /left/image" in problem) == (3, True)


PACKERS = {"zstd": zstandard.compress, "lz4": lz4_frame.compress, "bz2": bz2.compress}


@pytest.mark.parametrize("compression", PACKERS)
def test_a_chunk_is_not_unpacked_beyond_its_stated_size(compression):
    packed = PACKERS[compression](bytes(32 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="beyond its stated size of 1000 bytes"):
            unpack_chunk(packed, compression, 1000)
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("size", "words"), [(10, "beyond its stated"), (8 << 30, "8192 MB")])
def test_a_chunk_of_a_wrong_size_is_named_and_costs_only_itself(tmp_path, size, words):
    path = write_mcap(tmp_path / "a.mcap", MESSAGES, "zstd")
    chunk = [head for head in heads(path) if head.opcode == Opcode.CHUNK][-1]
    content = bytearray(path.read_bytes())
    struct.pack_into("<Q", content, chunk.offset + HEAD.size + 16, size)
    path.write_bytes(content)
    frames, (problem,) = read(path)
    assert (frames[:2], "a.mcap" in problem, words in problem) == (WHOLE[:2], True, True)


def test_a_message_without_a_stated_size_has_a_limit_too(monkeypatch):
    monkeypatch.setattr(zstd, "_UNCOUNTED_BYTES", 1 << 20)
    monkeypatch.setattr(zstd, "MAX_BYTES", 4 << 20)
    assert zstd.unpack(zstandard.compress(bytes(3 << 20))) == bytes(3 << 20)
    with pytest.raises(ValueError, match="more than 4 MB"):
        zstd.unpack(zstandard.compress(bytes(5 << 20)))
