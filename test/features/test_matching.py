import numpy as np
import pytest

from ffd_ros import KEYPOINT_DTYPE, match


def plain_match(a, b, ratio):
    if a.dtype == np.uint8:
        distances = np.unpackbits(a[:, None] ^ b, axis=2).sum(axis=2).astype(float)
    else:
        distances = np.linalg.norm(a[:, None] - b, axis=2)
    pairs = []
    for i, row in enumerate(distances):
        j, (nearest, runner_up) = row.argmin(), np.resize(np.sort(row), 2)
        if distances[:, j].argmin() == i and (nearest / runner_up if runner_up else 1) <= ratio:
            pairs.append([i, j])
    return pairs


@pytest.mark.parametrize("ratio", [0.77, 1])
@pytest.mark.parametrize("counts", [(1, 1), (1, 40), (40, 1), (16, 17), (33, 32), (150, 203)])
@pytest.mark.parametrize("kind", ["bits", "ties", "zeros", "other length", "floats"])
def test_equals_the_plain_version(kind, counts, ratio):
    rng = np.random.default_rng(0)
    if kind == "floats":
        a, b = (rng.random((n, 3), np.float32) for n in counts)
    else:
        share = {"ties": 0.004, "zeros": 0}.get(kind, 0.5)
        bits = 488 if kind == "other length" else 256
        a, b = (np.packbits(rng.random((n, bits)) < share, axis=1) for n in counts)
        b[-(min(counts) // 2 + 1) :, 8:] = a[: min(counts) // 2 + 1, 8:]
    pairs = match(a, b, ratio=ratio)
    assert (pairs.tolist(), pairs.shape[1]) == (plain_match(a, b, ratio), 2)


def test_takes_records_and_any_layout():
    rows = np.random.default_rng(0).integers(0, 256, (20, 32), np.uint8)
    records = np.zeros(20, [("pad", "u1"), ("descriptor", "u1", 32)])
    records["descriptor"] = rows
    rows.flags.writeable = False
    assert match(records[::-1], np.asfortranarray(rows)).tolist() == [
        [i, 19 - i] for i in range(20)
    ]
    assert match(records[:0], rows).shape == match(rows, records[:0]).shape == (0, 2)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (None, "second must be a NumPy array"),
        (np.zeros(3, KEYPOINT_DTYPE), "pass it through describe"),
        (np.zeros((3, 128), np.float32), "32 uint8 cannot be matched with 128 float32"),
        (np.zeros((3, 32), int), "a row of uint8 or floats"),
        (np.zeros(32, np.uint8), "a row of uint8 or floats"),
        (np.full((3, 32), np.nan), "NaN"),
    ],
)
def test_refusals(other, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        match(np.zeros((3, 32), np.uint8), other)


@pytest.mark.parametrize("ratio", [0, 80, np.nan])
def test_bad_ratio(ratio):
    with pytest.raises(ValueError, match="ratio must be"):
        match(*np.zeros((2, 3, 32), np.uint8), ratio=ratio)
