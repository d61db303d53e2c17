"""The settings files of other programs, each written for one known rig."""

import json

import numpy as np
import pytest

from ffd_ros import load_calibration, load_imu_calibration
from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.cameras.poses import make_pose, quaternion
from ffd_ros.recordings.scene import mounting

PINHOLE = {"fx": 450.0, "fy": 451.0, "cx": 370.0, "cy": 240.5}
K = (450, 0, 370, 0, 451, 240.5, 0, 0, 1)
RADTAN = {"k1": -0.28, "k2": 0.07, "p1": 2e-4, "p2": 1e-05, "k3": 0.01}
FISHEYE = {"k1": 0.003, "k2": 0.0007, "k3": -0.002, "k4": 0.0002}
LENSES = {"plumb_bob": RADTAN, "equidistant": FISHEYE}
ON_IMU = make_pose([0.1, -0.2, 1.5], [0.02, -0.06, 0.01])
RIGHT_IN_LEFT = make_pose([0.01, 0.02, -0.01], [0.11, 0.002, -0.001])
ORB = "%YAML:1.0\nCamera.width: 752\nCamera.height: 480\nCamera.fps: 20.0\nViewer.PointSize:2\n"
SIZE = "image_width: 752\nimage_height: 480\n"


def lines(values, prefix=""):
    return "".join(f"{prefix}{key}: {value}\n" for key, value in values.items())


def matrix(key, values):
    rows, cols = np.shape(values)
    data = np.ravel(values).tolist()
    return f"{key}: !!opencv-matrix\n  rows: {rows}\n  cols: {cols}\n  dt: d\n  data:{data}\n"


def written(folder, text, name="settings.yaml"):
    (folder / name).write_text(text)
    return folder / name


def orb_slam(model, first="Camera1.", place="Stereo.T_c1_c2", imu="IMU.T_b_c1"):
    kind = "PinHole" if model == "plumb_bob" else "KannalaBrandt8"
    text = f'{ORB}Camera.type: "{kind}"\nIMU.NoiseGyro: 1.7e-4\nIMU.AccWalk: 3.e-03\n'
    text += "IMU.NoiseAcc: 0.02\nIMU.GyroWalk: 2e-05\n"
    text += lines(PINHOLE | LENSES[model], first) + lines(PINHOLE | LENSES[model], "Camera2.")
    return text + matrix(place, RIGHT_IN_LEFT[:3]) + matrix(imu, ON_IMU)


def camodocal(model):
    if model == "plumb_bob":
        text = f"model_type: PINHOLE_FULL\ndistortion_parameters:\n{lines(RADTAN, '  ')}"
        return f"%YAML:1.0\n---\n{SIZE}{text}projection_parameters:\n{lines(PINHOLE, '  ')}"
    terms = dict(
        zip(
            ["mu", "mv", "u0", "v0", "k2", "k3", "k4", "k5"],
            (PINHOLE | FISHEYE).values(),
            strict=True,
        )
    )
    return f"{SIZE}model_type: KANNALA_BRANDT\nprojection_parameters:\n{lines(terms, '  ')}"


def vins_fusion(folder, model, imu=1):
    written(folder, camodocal(model), "lens.yaml")
    text = f"%YAML:1.0\nimu: {imu}\nnum_of_cam: 2\ncam0_calib: lens.yaml\ncam1_calib: lens.yaml\n"
    text += 'td: 0.002\nimage1_topic: "/right/image"\n'
    return text + matrix("body_T_cam0", ON_IMU) + matrix("body_T_cam1", ON_IMU @ RIGHT_IN_LEFT)


def basalt(kind, terms):
    names = ["px", "py", "pz", "qx", "qy", "qz", "qw"]
    poses = [[*pose[:3, 3], *quaternion(pose)] for pose in (ON_IMU, ON_IMU @ RIGHT_IN_LEFT)]
    content = {
        "T_imu_cam": [dict(zip(names, pose, strict=True)) for pose in poses],
        "intrinsics": [{"camera_type": kind, "intrinsics": PINHOLE | terms}] * 2,
        "resolution": [[752, 480]] * 2,
        "gyro_noise_std": [1.7e-4] * 3,
        "accel_noise_std": 0.02,
        "gyro_bias_std": 2e-05,
        "accel_bias_std": 0.003,
        "cam_time_offset_ns": 2_000_000,
    }
    return json.dumps({"value0": content})


def assert_lens(lens, model):
    assert (lens.width, lens.height, lens.k, lens.distortion_model) == (752, 480, K, model)
    assert lens.d == tuple(LENSES[model].values())


@pytest.mark.parametrize("model", LENSES)
@pytest.mark.parametrize("program", ["orb", "early orb", "vins", "basalt"])
def test_a_pair_and_its_imu(tmp_path, caplog, program, model):
    kind = "kb4" if model == "equidistant" else "pinhole-radtan8"
    texts = {
        "orb": orb_slam(model),
        "early orb": orb_slam(model, "Camera.", "Tlr", "Tbc"),
        "vins": vins_fusion(tmp_path, model),
        "basalt": basalt(kind, LENSES[model] | {"rpmax": 2.7}),
    }
    path = written(tmp_path, texts[program])
    left, right = load_calibration(path), load_calibration(path, 1)
    assert_lens(left, model)
    assert_lens(right, model)
    assert np.linalg.inv(mounting(left)) @ mounting(right) == pytest.approx(RIGHT_IN_LEFT, abs=1e-6)
    imu = load_imu_calibration(path)
    assert imu.pose == pytest.approx(ON_IMU)
    assert imu.time_offset == (0 if "orb" in program else 0.002)
    assert program != "vins" or CalibrationFile(path).index_of("right/image") == 1
    noise = imu.gyro_noise, imu.accel_noise, imu.gyro_walk, imu.accel_walk
    assert program == "vins" or noise == (1.7e-4, 0.02, 2e-05, 0.003)
    assert (tmp_path / "lens.yaml" in CalibrationFile(path).files) == (program == "vins")
    assert not caplog.text


@pytest.mark.parametrize("baseline", ["Camera.bf: 45", 'Camera.type: "Rectified"\nStereo.b: 0.1'])
def test_orb_slams_baseline_makes_a_pair_unless_it_is_a_depth_cameras(tmp_path, baseline):
    text = f"{ORB}{lines(PINHOLE, 'Camera.')}{baseline}\n"
    right = load_calibration(written(tmp_path, text), 1)
    assert right.p == pytest.approx((*K[:3], -45, *K[3:6], 0, *K[6:], 0))
    factor = "RGBD." * ("Stereo.b" in text) + "DepthMapFactor: 5000.0"
    text = text.replace("Rectified", "PinHole") + lines(RADTAN, "Camera.")
    path = written(tmp_path, text + factor)
    assert_lens(load_calibration(path), "plumb_bob")
    assert len(CalibrationFile(path)) == 1


def test_orb_slams_rectified_pair_has_no_lens_and_may_list_both_cameras(tmp_path):
    text = f'{ORB}Camera.type: "Rectified"\nStereo.b: 0.1\n{lines(PINHOLE | RADTAN, "Camera1.")}'
    path = written(tmp_path, text + lines(PINHOLE | RADTAN | {"cx": 372.0}, "Camera2."))
    left, right = load_calibration(path), load_calibration(path, 1)
    assert (left.k, right.k[2], any(left.d + right.d)) == (K, 372, False)
    assert right.p[3] == pytest.approx(-45)


def test_other_settings_are_not_taken_for_a_lens(tmp_path):
    text = f"{SIZE}min_dist: 30\nfisheye: 1\nprojection_parameters:\n{lines(PINHOLE, '  ')}"
    assert load_calibration(written(tmp_path, text)).d == (0,) * 5
    text = ORB + lines(PINHOLE | FISHEYE | {"model": "fisheye"}, "Camera.")
    assert_lens(load_calibration(written(tmp_path, text)), "equidistant")


def test_a_fisheye_stays_one_despite_a_doubt_about_another_key(tmp_path):
    text = f"{SIZE}camera_matrix: {[*K]}\ndistortion_coefficients: {[*FISHEYE.values()]}\n"
    path = written(tmp_path, f"{text}fisheye_model: 1\nrms: 1\nrms: 2")
    assert_lens(load_calibration(path), "equidistant")


def test_orb_slam_2s_single_camera_has_no_size(tmp_path):
    path = written(tmp_path, lines(PINHOLE | RADTAN, "Camera."))
    assert_lens(load_calibration(path, size=(752, 480)), "plumb_bob")


def test_orb_slams_own_rectification(tmp_path):
    text = ORB + lines(PINHOLE | {"k1": 0.0, "bf": 40}, "Camera.") + matrix("Tbc", ON_IMU)
    for side, shift in (("LEFT.", 0), ("RIGHT.", -40)):
        p = [[400, 0, 360, shift], [0, 400, 250, 0], [0, 0, 1, 0]]
        values = {"K": np.reshape(K, (3, 3)), "D": [[*RADTAN.values()]], "R": np.eye(3), "P": p}
        text += lines({"width": 752, "height": 480}, side)
        text += "".join(matrix(side + key, value) for key, value in values.items())
    right = load_calibration(path := written(tmp_path, text), 1)
    assert_lens(right, "plumb_bob")
    assert (right.p[:4], load_imu_calibration(path).pose[0, 3]) == ((400, 0, 360, -40), 0.02)


def test_vins_mono_whose_fisheye_flag_is_only_a_mask(tmp_path):
    text = camodocal("plumb_bob") + "fisheye: 1\ntd: -0.01\n"
    text += matrix("extrinsicRotation", ON_IMU[:3, :3])
    text += matrix("extrinsicTranslation", ON_IMU[:3, 3:])
    assert_lens(load_calibration(path := written(tmp_path, text)), "plumb_bob")
    imu = load_imu_calibration(path)
    assert (imu.pose, imu.time_offset) == (pytest.approx(ON_IMU), -0.01)
    for placeholder in (f"{text}estimate_extrinsic: 2", vins_fusion(tmp_path, "plumb_bob", imu=0)):
        with pytest.raises(ValueError, match="no mounting"):
            load_imu_calibration(written(tmp_path, placeholder))


@pytest.mark.parametrize(
    ("lens", "model"),
    [
        (RADTAN, "plumb_bob"),
        ({"dist": [*RADTAN.values()]}, "plumb_bob"),
        (FISHEYE | {"distortion_model": "kb4"}, "equidistant"),
        (FISHEYE | {"model": "fisheye"}, "equidistant"),
    ],
)
def test_plain_numbers(tmp_path, lens, model):
    assert_lens(load_calibration(written(tmp_path, SIZE + lines(PINHOLE | lens))), model)


def test_plain_numbers_keep_their_skew(tmp_path):
    assert load_calibration(written(tmp_path, lines(PINHOLE | {"skew": 0.5}))).k[1] == 0.5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (lines(PINHOLE | FISHEYE), "may be a fisheye's or a pinhole's"),
        (lines(PINHOLE | RADTAN | {"model": "fisheye"}), "has k1 to k4, and no p1"),
        (lines(PINHOLE | RADTAN | {"s1": 0.4}), "s1 seems to describe the lens"),
        (lines(PINHOLE | {"d0": 0.26}), "d0 seems to describe the lens"),
        (lines(PINHOLE | {"fy": "451,5"}), "fy must be one finite number"),
        ("fx: 450", "fy is missing"),
        (ORB + lines(PINHOLE | {"xi": 1.2}, "Camera."), "Camera.xi seems"),
        (orb_slam("plumb_bob", place="T"), "Stereo.T_c1_c2 is missing"),
        (camodocal("plumb_bob").replace("PINHOLE_FULL", "MEI"), "'MEI' is not supported"),
        ("cam0_calib: absent.yaml", "cannot read .*absent.yaml"),
        (basalt("ds", {"xi": -0.2, "alpha": 0.5}), "'ds' is not supported"),
        (basalt("pinhole", {"xi": -0.2}), "xi seems"),
        (lines(PINHOLE | FISHEYE | {"p1": 0, "p2": 0}), "may be a fisheye's"),
        (lines(PINHOLE | FISHEYE, "Camera."), "may be a fisheye's .* Camera.type"),
        (lines(PINHOLE, "Camera1.") + lines(RADTAN, "Camera."), "Camera.k1 seems"),
        (lines(PINHOLE | {"D": [*RADTAN.values()]}, "Camera."), "Camera.D seems"),
        (camodocal("plumb_bob").replace("n_parameters:\n  k1", "n_terms:\n  k1"), "_terms seems"),
        (camodocal("plumb_bob").replace("k3", "xi"), "xi seems"),
        (camodocal("plumb_bob").replace("model_type", "mirror_parameters"), "'MEI' is not"),
    ],
    ids=range(19),
)
def test_refusals_name_the_cause(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        load_calibration(written(tmp_path, text))


def test_a_lens_that_we_lack_spares_the_imu(tmp_path):
    path = written(tmp_path, basalt("ds", {"xi": -0.2, "alpha": 0.5}))
    assert load_imu_calibration(path).pose == pytest.approx(ON_IMU)
