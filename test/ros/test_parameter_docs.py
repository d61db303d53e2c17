import re
from pathlib import Path

import pytest
import yaml

from ffd_ros.ros.inputs.settings import InputSettings
from ffd_ros.ros.nodes.player import PlayerSettings
from ffd_ros.ros.nodes.settings import DETECTOR_GROUPS, MAPPER_GROUPS, TRACKER_GROUPS
from ffd_ros.ros.outputs.settings import OdometrySettings

ROOT = Path(__file__).parents[2]
GROUPS = {
    "detector": [group for group in DETECTOR_GROUPS if group is not InputSettings],
    "tracker": [group for group in TRACKER_GROUPS if group is not InputSettings],
    "cameras": (InputSettings,),
    "map": MAPPER_GROUPS[:1],
    "grid": MAPPER_GROUPS[1:],
    "player": (PlayerSettings,),
}


def specs(*groups):
    return {name: spec for group in groups for name, spec in group.specs().items()}


@pytest.mark.parametrize("page", GROUPS)
def test_tables_list_every_parameter(page):
    text = (
        (ROOT / "docs" / f"{page}.md")
        .read_text()
        .partition("## Parameters")[2]
        .partition("\n## ")[0]
    )
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \| (.*?) \|", text, re.MULTILINE)
    listed = {name: (yaml.safe_load(default), accepts) for name, default, accepts in rows}
    assert listed == {name: (s.default, s.constraint) for name, s in specs(*GROUPS[page]).items()}


@pytest.mark.parametrize("node", ["detector", "tracker"])
def test_shipped_files_hold_the_defaults(node):
    shipped = yaml.safe_load((ROOT / "config" / f"{node}.yaml").read_text())["/**"][
        "ros__parameters"
    ]
    assert shipped == {name: s.default for name, s in specs(*GROUPS[node], InputSettings).items()}


def test_the_mappers_file_holds_its_defaults():
    shipped = yaml.safe_load((ROOT / "config/mapper.yaml").read_text())["/**"]["ros__parameters"]
    assert shipped == {name: spec.default for name, spec in specs(*MAPPER_GROUPS).items()}


def test_the_filters_file_fuses_the_trackers_twist():
    text = (ROOT / "config" / "robot_localization.yaml").read_text()
    shipped = yaml.safe_load(text)["/**"]["ros__parameters"]
    flags = shipped["odom0_config"]
    assert (len(flags), [i for i, on in enumerate(flags) if on]) == (15, [6, 7, 11])  # vx vy vyaw
    assert shipped["odom_frame"] == shipped["world_frame"] == OdometrySettings().odom_frame
