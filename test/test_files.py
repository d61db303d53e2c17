import pytest

from ffd_ros.files import Inputs, parse_yaml, read_yaml, replacing

ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(20)
)
BOMBS = {
    "flow": "a: " + "[" * 5000 + "]" * 5000,
    "block": "- " * 5000 + "x",
    "aliases": ALIASES,
    "merges": "a0: &a0 {x: 1}\n"
    + "".join(f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}, *a{i}]}}\n" for i in range(14)),
    "chain": "a0: &a0 []\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(400)),
    "cycle": "a: &a [*a]",
    "text": f"a: &a {'x' * 50_000}\nb: [{'*a, ' * 5000}]",
}


@pytest.mark.parametrize("kind", BOMBS)
def test_yaml_bombs_are_refused(tmp_path, kind):
    (tmp_path / "bomb.yaml").write_text(BOMBS[kind])
    with pytest.raises(ValueError, match=r"bomb\.yaml: its YAML (is nested|expands)"):
        read_yaml(tmp_path / "bomb.yaml")


def test_plain_aliases_are_read():
    assert parse_yaml("a: &a {x: 1}\nb: {<<: *a, y: 2}")["b"] == {"x": 1, "y": 2}


def test_an_input_is_protected_under_any_name(tmp_path):
    poses = tmp_path / "poses.txt"
    poses.write_text("truth")
    (tmp_path / "link").symlink_to(poses)
    (tmp_path / "result.txt").write_text("old")
    inputs = Inputs([poses, None, tmp_path / "absent"])
    for name in ("poses.txt", "link", "absent/../poses.txt"):
        with pytest.raises(ValueError, match="it is an input"):
            inputs.protect(tmp_path / name)
    for name in ("result.txt", "new.txt"):
        inputs.protect(tmp_path / name)


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(ValueError, match="read-only"), replacing(path) as temporary:
        temporary.write_text("new")
    assert path.read_text() == "old"
