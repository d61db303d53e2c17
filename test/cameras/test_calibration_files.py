import dataclasses
import json

import cv2
import numpy as np
import pytest
import yaml

from ffd_ros import Calibration, Camera, load_calibration
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings.scene import BASELINE, mounting, raw_calibration

from ..datasets import camchain, write_layout

PAIR = LEFT, RIGHT = raw_calibration(0), raw_calibration(BASELINE)
K, D = list(LEFT.k), list(LEFT.d)
BARE = {"image_width": 752, "image_height": 480, "camera_matrix": K}


def load(tmp_path, content, *arguments, **options):
    path = tmp_path / "calibration"
    path.write_text(content if isinstance(content, str) else yaml.safe_dump(content))
    return load_calibration(path, *arguments, **options)


def assert_same(loaded, expected, names="kdrp"):
    assert (loaded.width, loaded.height) == (expected.width, expected.height)
    for name in names:
        np.testing.assert_allclose(getattr(loaded, name), getattr(expected, name), atol=1e-6)


def assert_rig(pair, expected=PAIR):
    """The lenses are kept, and R and P put the cameras where they are."""
    for loaded, lens in zip(pair, expected, strict=True):
        assert_same(loaded, lens, "k")
        assert loaded.d[:4] == pytest.approx(lens.d[:4])
        assert np.reshape(loaded.r, (3, 3)) @ np.reshape(loaded.r, (3, 3)).T == pytest.approx(
            np.eye(3)
        )
    ours, true = (np.linalg.inv(mounting(a)) @ mounting(b) for a, b in (pair, expected))
    np.testing.assert_allclose(ours, true, atol=1e-9)
    left, right = (np.reshape(lens.p, (3, 4)) for lens in pair)
    assert (left[:, :3] == right[:, :3]).all()
    assert (np.count_nonzero(left[:, 3]), np.count_nonzero(right[:, 3])) == (0, 1)
    np.testing.assert_allclose(left[:, :3].ravel(), expected[0].k, atol=15)


@pytest.mark.parametrize("model", ["radtan", "equidistant"])
@pytest.mark.parametrize("without", ["T_cam_imu", "T_cn_cnm1"])
def test_kalibr(tmp_path, model, without):
    chain = camchain(*PAIR, model=model)
    for camera in chain.values():
        camera.pop(without, None)
    pair = [load(tmp_path, chain, side) for side in (0, 1)]
    assert_rig(pair)
    assert pair[1].distortion_model == {"radtan": "plumb_bob"}.get(model, model)


def test_a_vertical_pair_has_its_baseline_in_the_second_row(tmp_path):
    p = np.array(LEFT.p)
    p[7] = -0.1 * p[5]
    lenses = LEFT, dataclasses.replace(RIGHT, p=tuple(p))
    pair = [load(tmp_path, camchain(*lenses), side) for side in (0, 1)]
    assert_rig(pair, lenses)
    assert pair[1].p[7] / pair[1].p[5] == pytest.approx(-0.1)


def test_a_camera_that_we_lack_spares_the_others(tmp_path):
    chain = camchain(*PAIR)
    chain["cam1"] |= {"camera_model": "ds", "intrinsics": [-0.2, 0.6, 300, 300, 376, 240]}
    assert_same(load(tmp_path, chain), LEFT, "kd")
    with pytest.raises(ValueError, match="cam1: camera_model 'ds' is not supported"):
        load(tmp_path, chain, 1)
    with pytest.raises(ValueError, match="holds cameras 0 to 1, and no camera 2"):
        load(tmp_path, chain, 2)


def test_euroc_and_kitti(tmp_path):
    euroc, kitti = (write_layout(tmp_path, layout)[0] for layout in ("euroc", "kitti"))
    assert_same(load_calibration(euroc / "mav0/cam1/sensor.yaml"), RIGHT, "kd")
    assert_rig([load_calibration(euroc, side) for side in (0, 1)])
    for camera, baseline in enumerate([0, BASELINE, 0, 0.54]):
        lens = load_calibration(kitti / "calib.txt", camera, size=(752, 480))
        assert (lens.width, lens.p[3]) == (752, pytest.approx(-460 * baseline))


def ost(name, lens):
    rows = {"camera matrix": (lens.k, 3), "distortion": (lens.d, len(lens.d))}
    rows |= {"rectification": (lens.r, 3), "projection": (lens.p, 4)}
    text = f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n752\n\nheight\n480\n\n[{name}]\n"
    for heading, (values, columns) in rows.items():
        lines = (" ".join(f"{x:8f}" for x in row) for row in np.reshape(values, (-1, columns)))
        text += "\n".join(["", heading, *lines, ""])
    return text


def test_kitti_with_carriage_returns(tmp_path):
    path = write_layout(tmp_path, "kitti")[0] / "calib.txt"
    assert load(tmp_path, path.read_text().replace("\n", "\r"), 1) == load_calibration(path, 1)


def test_ost(tmp_path):
    text = "D = [0.1]\n" + ost("narrow_stereo/right", RIGHT) + ost("narrow_stereo/left", LEFT)
    for side, lens in enumerate(PAIR):
        assert_same(load(tmp_path, text, side), lens)
    assert load(tmp_path, text).distortion_model == "plumb_bob"
    fisheye = ost("camera", dataclasses.replace(LEFT, d=LEFT.d[:4]))
    assert load(tmp_path, fisheye).distortion_model == "equidistant"


def echo(lens, case=str.lower):
    content = {"header": {"stamp": {"sec": 1, "nanosec": 0}, "frame_id": "eye"}}
    content |= {"height": lens.height, "width": lens.width, "distortion_model": "plumb_bob"}
    content |= {case(name): list(getattr(lens, name)) for name in "dkrp"}
    content |= dict(zip(("binning_x", "binning_y"), lens.binning, strict=True))
    content["roi"] = dict(zip(("x_offset", "y_offset", "width", "height"), lens.roi, strict=True))
    return yaml.safe_dump(content, sort_keys=False) + "---\n"


@pytest.mark.parametrize("case", [str.lower, str.upper], ids=["ros2", "ros1"])
def test_echo_keeps_binning_and_roi(tmp_path, case):
    lens = dataclasses.replace(LEFT, binning=(2, 2), roi=(10, 20, 640, 400))
    message = echo(lens, case)
    remark = "WARNING: topic [/camera_info] does not appear to be published yet\n"
    for text in (message, remark + 3 * message, message + message[:200]):
        assert load(tmp_path, text) == lens
        with pytest.raises(ValueError, match="holds one camera"):
            load(tmp_path, text, 1)
    assert Camera.from_calibration(load(tmp_path, message), (320, 200)).cx == (LEFT.k[2] - 10) / 2
    assert load(tmp_path, echo(LEFT) + echo(RIGHT), 1) == RIGHT


def store(path, **values):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in values.items():
        storage.write(name, value if isinstance(value, int | str) else np.array(value, float))
    storage.release()
    return path


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_what_opencv_writes(tmp_path, suffix):
    size, k = {"image_width": 752, "image_height": 480}, np.reshape(K, (3, 3))
    for flag, model in enumerate(["plumb_bob", "equidistant"]):
        path = store(
            tmp_path / f"camera.{suffix}",
            calibration_time="Mon 3 Jun: noon",
            **size,
            fisheye_model=flag,
            camera_matrix=k,
            distortion_coefficients=[D[:4]],
            per_view_reprojection_errors=[[0.2] * 5],
        )
        lens = load_calibration(path)
        assert (lens.distortion_model, lens.k, lens.d) == (model, LEFT.k, LEFT.d[:4])

    motion = np.linalg.inv(mounting(RIGHT)) @ mounting(LEFT)
    intrinsics = {"M1": k, "D1": [D], "M2": np.reshape(RIGHT.k, (3, 3)), "D2": [RIGHT.d]}
    extrinsics = {"R": motion[:3, :3], "T": motion[:3, 3:]}
    path = store(tmp_path / f"stereo.{suffix}", **size, **intrinsics, **extrinsics)
    assert_rig([load_calibration(path, side) for side in (0, 1)])

    for number, lens in enumerate(PAIR, 1):
        extrinsics[f"R{number}"] = np.reshape(lens.r, (3, 3))
        extrinsics[f"P{number}"] = np.reshape(lens.p, (3, 4))
    store(tmp_path / f"extrinsics.{suffix}", **extrinsics)
    path = store(tmp_path / f"intrinsics.{suffix}", **intrinsics)
    assert_same(load_calibration(path, 1, (752, 480)), RIGHT)


def test_sections_for_left_and_right(tmp_path):
    motion = np.linalg.inv(mounting(RIGHT)) @ mounting(LEFT)
    content = {"image_size": [752, 480], "T": motion[:3, 3].tolist()}
    content["R"] = cv2.Rodrigues(motion[:3, :3])[0].tolist()
    content |= {n: {"K": c.k, "dist": [c.d]} for n, c in (("left", LEFT), ("right", RIGHT))}
    assert_rig([load(tmp_path, json.dumps(content), side) for side in (0, 1)])


@pytest.mark.parametrize("key", ["dist_coeff", "distCoeffs", "Distortion_Coefficients", "D"])
def test_other_names_for_the_coefficients(tmp_path, key):
    assert load(tmp_path, BARE | {key: D}).d == LEFT.d


def test_keys_that_say_nothing_of_the_lens_are_ignored(tmp_path):
    extras = {"camera_name": "front", "rms": 0.3, "dist_coeffs_std_dev": [0.01] * 5, "k1": D[0]}
    extras |= {"roi": [3, 4, 700, 400], "reprojection_error": 0.2, "model": "D435"}
    assert load(tmp_path, BARE | {"dist": D} | extras) == load(tmp_path, BARE | {"dist": D})


def test_a_lens_that_we_lack_still_serves_rectified_images(tmp_path):
    lens = load(tmp_path, BARE | {"d": [0.1] * 14, "p": list(LEFT.p)})
    assert Camera.from_calibration(lens, rectified=True).fx == LEFT.p[0]
    with pytest.raises(ValueError, match="at most 8"):
        Camera.from_calibration(lens)


def posed_by_imu(matrix):
    """A pair whose baseline rests on T_cam_imu."""
    return chain(T_cam_imu=matrix) | {"cam1": camchain(LEFT)["cam0"]}


def chain(**changes):
    return {"cam0": camchain(LEFT)["cam0"] | changes}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"k": K, "distorsion_coeficients": D}, "distorsion_coeficients seems to describe"),
        ({"k": K, "verzeichnung": D}, "verzeichnung seems to describe"),
        ({"k": K, "k1": -0.2}, "k1 seems"),
        (BARE | {"k1": -0.2, "k4": 0.1}, "k1 seems"),
        (BARE | {"k1": -0.2, "radial": [0.3, 0.1]}, "k1 seems"),
        ({"k": K, "d": [0] * 5, "radial": {"k1": -0.2}}, "radial seems"),
        (BARE | {"d": D, "xi": 1.2}, "xi seems"),
        (BARE | {"d": D, "dist": [0.5] * 5}, "d and dist disagree"),
        ({"k": K, "d": D[:4]}, "may be a fisheye's or a pinhole's"),
        (BARE | {"d": [0.1] * 4}, "may be a fisheye's or a pinhole's"),
        ({"k": K, "d": [0.1] * 12}, "thin-prism"),
        ({"k": K, "d": [0.0] * 4, "distortion_model": "double_sphere"}, "'double_sphere' is none"),
        ({"k": K, "d": D, "distortion_model": "plumb_bob", "fisheye": True}, "called a fisheye"),
        ({"k": K, "projection_matirx": list(LEFT.p)}, "is it projection_matrix"),
        ({"k": np.reshape(K, (3, 3)).T.tolist()}, "transposed"),
        (f"k: {K}\nwidth: 752\nwidth: 99\n", "width is given twice"),
        ({"k": K, "distortion_coefficients": [0, 0.04, -0.04, 0.01]}, "may be a fisheye's"),
        (chain(camera_model="omni"), "'omni' is not supported"),
        (chain(camera_model="eucm", distortion_model="none"), "'eucm' is not supported"),
        (chain(distortion_model="fov", distortion_coeffs=[0.9]), "'fov' is none of"),
        (chain(distortion_coeffs=[]), "takes 4 coefficients, not 0"),
        (posed_by_imu((2 * np.eye(4)[:3]).tolist()), "T_cam_imu holds no rotation"),
        (posed_by_imu(make_pose(np.ones(3), np.ones(3)).T.tolist()), "last row"),
        (ost("camera", LEFT).partition("projection")[0], "lacks its projection"),
        ("P0: 1 0 0 0 1 0\n", "P0 must hold 12 numbers, not 6"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "DOCTYPE"),
        ("<a>" * 5000 + "</a>" * 5000, "nested"),
        ("k: " + "[" * 5000 + "]" * 5000, "nested"),
        ("k: !!bool maybe", "not valid YAML"),
        ("", "no other known calibration: .*Kalibr"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, content, words):
    with pytest.raises(ValueError, match=words):
        load(tmp_path, content)


def test_real_files(data):
    folder = data / "calibrations"
    for side, name in enumerate(("ost_left.yaml", "ost_right.yaml")):
        from_text, from_yaml = (
            load_calibration(folder / "ost.txt", side),
            load_calibration(folder / name),
        )
        for field in dataclasses.fields(Calibration):
            expected = getattr(from_yaml, field.name)
            assert getattr(from_text, field.name) == pytest.approx(expected, abs=1e-5)
    for name, baseline in (("kalibr_euroc_openvins", 0.1101), ("kalibr_fisheye_pair", 0.2002)):
        right = load_calibration(folder / f"{name}.yaml", 1)
        assert -right.p[3] / right.p[0] == pytest.approx(baseline, abs=1e-4)
    assert load_calibration(folder / "kalibr_mono.yaml").width == 1280
