"""The syntaxes of calibration files, each turned into keys and values."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from ffd_ros.cameras.lens_names import plain
from ffd_ros.files import parse_yaml

_OST_START = re.compile(r"^[ \t]*\[image\]", re.MULTILINE | re.IGNORECASE)
_OST_KEYS = ("width", "height", "cameramatrix", "distortion", "rectification", "projection")
_DEEPEST_XML = 8


def parse_documents(text: str, unique_keys: bool = True) -> list[Any]:
    """The content of YAML, JSON, OpenCV's XML or ost.txt: one document, or the first two."""
    if text.lstrip().startswith("<"):
        return [_parse_xml(text.strip())]
    if _OST_START.search(text):
        return _parse_ost(text)
    # Neither OpenCV's directive and comments nor the remarks of `ros2 topic echo` are YAML.
    remark = r"^(%YAML|[ \t]*//|WARNING|A message was lost|\s+total count).*"
    text = re.sub(remark, "", text, flags=re.MULTILINE).replace("data:[", "data: [").expandtabs(2)
    # OpenCV needs no space after a colon, and ORB-SLAM's files have Viewer.PointSize:2.
    text = re.sub(r'^( *[A-Za-z][\w.]*):(?=[-+.0-9\["])', r"\1: ", text, flags=re.MULTILINE)
    documents = []
    for start, part in itertools.islice(_parts(text), 2):
        try:
            # The blank lines keep the line numbers of errors true.
            documents.append(parse_yaml("\n" * text.count("\n", 0, start) + part, unique_keys))
        except ValueError:
            if not documents:
                raise  # whereas a later message of an echo may be cut short
    return documents or [None]


def _parts(text: str) -> Iterator[tuple[int, str]]:
    """Each YAML document that is not empty, and where it starts."""
    start = 0
    for mark in re.finditer(r"^---|\Z", text, re.MULTILINE):
        if re.search(r"^[ \t]*[^#\s]", part := text[start : mark.start()], re.MULTILINE):
            yield start, part
        start = mark.end()


def _parse_xml(text: str) -> Any:
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise ValueError("XML with a DOCTYPE is refused, as its entities may expand without end")
    try:
        return _xml_value(ElementTree.fromstring(text), _DEEPEST_XML)
    except ElementTree.ParseError as error:
        raise ValueError(f"not valid XML: {error}") from None


def _xml_value(element: ElementTree.Element, depth: int) -> Any:
    if not depth:
        raise ValueError(f"its XML is nested more than {_DEEPEST_XML} deep")
    if len(element):
        return {child.tag: _xml_value(child, depth - 1) for child in element}
    words = (element.text or "").replace('"', " ").split()
    return words[0] if len(words) == 1 else words or None


def _parse_ost(text: str) -> list[Any]:
    """Each camera has an [image] section, and one with its name. Numbers follow their heading."""
    cameras: list[dict[str, Any]] = []
    for block in _OST_START.split(text)[1:]:
        camera: dict[str, Any] = {}
        numbers: list[str] = []
        for line in (line.partition("#")[0].strip() for line in block.splitlines()):
            if plain(line) in _OST_KEYS:
                if plain(line) in map(plain, camera):
                    raise ValueError(f"{line} is given twice after one [image]")
                numbers = camera[line.lower()] = []
            elif re.match(r"[-+.0-9]|nan|inf", line):
                numbers += line.split()
            elif line:
                numbers = []
                if line.startswith("["):
                    camera["name"] = line.strip("[]")
        if missing := [key for key in _OST_KEYS if key not in map(plain, camera)]:
            raise ValueError(f"camera {len(cameras)} of this ost.txt lacks its {missing[0]}")
        for key in ("width", "height"):
            camera[key] = " ".join(camera[key])
        # The format names no model, but camera_calibration gives a pinhole at least five numbers.
        count = len(camera["distortion"])
        if count not in (4, 5, 8, 12, 14):
            raise ValueError(f"distortion must hold 4, 5, 8, 12 or 14 numbers, not {count}")
        camera["fisheye"] = count == 4
        cameras.append(camera)
    return sorted(cameras, key=lambda camera: camera.get("name", "").endswith("right"))
