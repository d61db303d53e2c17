import re
from pathlib import Path

import cv2
import pytest

PAGE = Path(__file__).parents[2] / "docs/features.md"


@pytest.mark.parametrize(
    "example",
    re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL),
    ids=["plain", "for ORB"],
)
def test_the_examples_match_a_stereo_pair(example, scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cv2.imwrite("left.png", scene[0].main.pixels)
    cv2.imwrite("right.png", scene[0].partner.pixels)
    exec(example, {})
    assert int(capsys.readouterr().out.split()[0]) > 400
