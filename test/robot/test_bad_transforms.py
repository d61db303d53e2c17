import math

import pytest

from ffd_ros.ros.inputs.tf_tree import Link, TfTree

STILL = (0.0,) * 6 + (1.0,)


@pytest.mark.parametrize(
    ("parent", "values", "words"),
    [
        ("eye", STILL, "itself"),
        ("", STILL, "no parent"),
        ("base", (0.0,) * 7, "all zeros"),
        ("base", (*STILL[:6], 1.01), "length 1.01"),
        ("base", (math.nan, *STILL[1:]), "not finite"),
    ],
)
def test_what_tf2_ignores_is_ignored(parent, values, words):
    tree, good = TfTree(), Link(0, "head", "eye", (0, 0, 0, 0, 0, 0.707, 0.707))
    tree.add(Link(1, parent, "eye", values))
    assert (tree.ancestry("eye"), words in tree.ignored["eye"]) == (["eye"], True)
    tree.add(good)
    tree.add(Link(1, parent, "eye", values))
    assert tree.path("eye", "head") == [good]
