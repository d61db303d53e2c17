import numpy as np

from ffd_ros.mapping.index import INDEXED, Index


def plain_scores(query, keyframes):
    """For each keyframe: the sum of 64 less the distance to its nearest that shares a key."""
    scores = []
    for own in keyframes:
        differing = query[:, None] ^ own[None, :INDEXED]
        distances = np.unpackbits(differing, axis=2).sum(axis=2).astype(int)
        shared = (differing.view("<u2") == 0).any(axis=2)
        scores.append(((64 - distances) * shared).max(axis=1, initial=0).sum())
    return scores


def test_scores_equal_the_plain_version_however_the_keyframes_came():
    random = np.random.default_rng(0)
    pool = random.integers(0, 256, (300, 32), np.uint8)

    def noisy(count):
        rows = pool[random.integers(0, len(pool), count)]
        return rows ^ np.packbits(random.random((count, 256)) < 0.1, axis=1)

    keyframes, query = [noisy(count) for count in (50, 0, 450, 20, 3, 200, 1, 90)], noisy(120)
    at_once, one_by_one = Index(), Index()
    at_once.extend(keyframes)
    for each in keyframes:
        one_by_one.extend([each])
    expected = plain_scores(query, keyframes)
    assert expected[2] > 1000
    assert at_once.scores(query).tolist() == one_by_one.scores(query).tolist() == expected


def test_a_key_that_very_many_share_is_not_followed():
    index, same = Index(), np.full((100, 32), 7, np.uint8)
    index.extend([same, same[:1] + 1])
    assert index.scores(np.array([same[0], same[0] + 1])).tolist() == [0, 64]


def test_nothing_is_no_error():
    index = Index()
    index.extend([])
    assert not len(index.scores(np.zeros((5, 32), np.uint8)))
    index.extend([np.zeros((1, 32), np.uint8)])
    assert index.scores(np.zeros((0, 32), np.uint8)).tolist() == [0]
