import re
import shlex
from pathlib import Path

import cv2
import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cli.__main__ import build_parser
from ffd_ros.recordings import open_source, write_imu_calibration

from .sequences import write_calibration

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_python_examples_run(scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for view, image, calibration in (
        (scene[0].main, "left.png", "camera.yaml"),
        (scene[0].partner, "right.png", "camera_right.yaml"),
    ):
        cv2.imwrite(image, view.pixels)
        write_calibration(tmp_path / calibration, view.calibration)
    cv2.imwrite("depth.png", next(open_source("scene:depth").frames(pytest.fail)).partner.pixels)
    write_imu_calibration(tmp_path / "camchain-imucam.yaml", ImuCalibration(np.eye(4)))
    text = "".join((ROOT / "docs" / page).read_text() for page in ("python-api.md", "matcher.md"))
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    for example in examples:
        exec(example, {})
    assert "[0. 0. 0. 1.]]\nwaiting for the camera to move" in capsys.readouterr().out


def test_the_readmes_example_runs_as_it_stands(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (example,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    exec(example, {})
    assert int(capsys.readouterr().out.split()[0]) > 100


def ffd_commands(text):
    lines = re.findall(r"^(?:ros2 run ffd_ros )?ffd (.*)", text.replace("\\\n", ""), re.MULTILINE)
    return [shlex.split(line.partition(" > ")[0], comments=True) for line in lines]


def test_documented_commands_use_flags_that_exist():
    commands = [words for page in PAGES for words in ffd_commands(page.read_text())]
    parser = build_parser()
    assert len({parser.parse_args(words).run for words in commands}) >= 6


def test_the_readme_lists_every_page():
    index = PAGES[0].read_text().partition("## Manual")[2]
    assert set(re.findall(r"docs/(.*?\.md)", index)) == {page.name for page in PAGES[1:]}
