import shutil
import time

import numpy as np
import pytest

from ffd_ros import ImuCalibration
from ffd_ros.cameras.poses import make_pose
from ffd_ros.recordings import open_source, write_imu_calibration
from ffd_ros.recordings.imu.table import read_imu_table
from ffd_ros.recordings.scene import mounting

from ..datasets import BODY_FROM_RIG, camchain, write_layout, write_yaml
from ..imus import HEADING, frames_of, ramp, samples_in, table_lines, write_table
from ..sequences import START, write_folder

PLACE = make_pose(np.array([0.3, 0.2, -1.0]), np.array([0.1, 0.0, -0.05]))
ROWS = ramp()


def nanoseconds(seconds):
    return str(START + round(seconds * 1e9))


def lines_with(stamp=nanoseconds):
    return table_lines(ROWS, stamp)


@pytest.fixture
def folder(scene, tmp_path):
    folder = write_folder(tmp_path / "run", scene[:3])
    (folder / "times.txt").write_text("".join(f"{START // 10**9}.{t:02d}\n" for t in (0, 5, 10)))
    write_table(folder / "imu.csv", lines_with())
    write_imu_calibration(folder / "imu.yaml", ImuCalibration(PLACE, gyro_noise=2e-5))
    return folder


def assert_whole(frames, rows=ROWS[200:851]):
    samples = samples_in(frames)
    np.testing.assert_allclose(samples["stamp"] - START / 1e9, rows[:, 0], atol=1e-5)
    np.testing.assert_allclose(
        np.hstack([samples["gyro"], samples["accel"]]), rows[:, 1:], atol=1e-9
    )


def test_euroc_has_the_imu_and_the_camera_on_one_body(tmp_path):
    folder, frames = write_layout(tmp_path, "euroc")
    write_table(folder / "mav0/imu0/data.csv", lines_with())
    place = {"rows": 4, "cols": 4, "data": PLACE.ravel().tolist()}
    sensor = {"sensor_type": "imu", "T_BS": place, "gyroscope_noise_density": 1e-5}
    write_yaml(folder / "mav0/imu0/sensor.yaml", sensor)
    for name, view in ((folder, frames[0].main), (folder / "mav0/cam1", frames[0].partner)):
        found = frames_of(name, 3)
        assert_whole(found)
        expected = np.linalg.inv(PLACE) @ BODY_FROM_RIG @ mounting(view.calibration)
        np.testing.assert_allclose(found[0].imu.calibration.pose, expected, atol=1e-9)
        assert found[0].imu.calibration.gyro_noise == 1e-5


def test_tum_vi_keeps_its_calibration_under_dso(tmp_path):
    folder, frames = write_layout(tmp_path, "euroc")
    write_table(folder / "mav0/imu0/data.csv", lines_with())
    for sensor in folder.glob("mav0/*/sensor.yaml"):
        sensor.unlink()
    lenses = frames[0].main.calibration, frames[0].partner.calibration
    write_yaml(folder / "dso/camchain.yaml", camchain(*lenses))
    write_yaml(folder / "dso/imu_config.yaml", {"accelerometer_random_walk": 0.00086})
    calibration = open_source(str(folder), imu=True).imu_calibration
    np.testing.assert_allclose(calibration.pose, BODY_FROM_RIG @ mounting(lenses[0]), atol=1e-9)
    assert calibration.accel_walk == 0.00086


def test_real_euroc(data):
    frames = frames_of(data / "datasets/euroc_mh05", 3)
    assert frames[0].imu.calibration.gyro_noise == 1.6968e-4
    assert [len(frame.imu.samples) for frame in frames] == [631, 10, 10]


FORMS = {
    "seconds": lambda: lines_with(lambda t: f"{START / 1e9 + t:.6f}"),
    "exponents": lambda: lines_with(lambda t: f"{START + t * 1e9:.14E}".replace("+", "+0")),
    "no heading": lambda: lines_with()[1:],
    "semicolons": lambda: [s.replace(",", ";").replace(".", ",") for s in lines_with()],
    "tabs": lambda: [s.replace(",", "\t").replace(".", ",") for s in lines_with()],
    "quotes": lambda: ['"' + s.replace(",", '","') + '"' for s in lines_with()],
    "thousands": lambda: lines_with(lambda t: f'"{int(nanoseconds(t)):,}"'),
    "title": lambda: ["\ufeff2024 flight,,,,,,", "", *lines_with(), ",,,,,,", "# end"],
    "more columns": lambda: [f"n,{HEADING[1:]},temp", *(f"1,{s},20" for s in lines_with()[1:])],
    "other order": lambda: [
        "time,ax,ay,az,gx,gy,gz",
        *table_lines(ROWS[:, [0, 4, 5, 6, 1, 2, 3]], nanoseconds)[1:],
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_they_are_saved(folder, form):
    write_table(folder / "imu.csv", FORMS[form]())
    assert open_source(str(folder), imu=True).warnings == ()
    assert_whole(frames_of(folder))


@pytest.mark.parametrize("last", ["1700000001000,0.1,0.", "Total", "17"])
def test_a_stray_last_line_is_skipped_with_a_warning(folder, last):
    write_table(folder / "imu.csv", [*lines_with(), last])
    (warning,) = open_source(str(folder), imu=True).warnings
    assert f"line 1002: '{last}'" in warning
    assert_whole(frames_of(folder))


@pytest.mark.parametrize("stamp", ["about 5", "#DIV/0!"])
def test_a_broken_first_row_is_not_taken_for_a_heading(folder, stamp):
    write_table(folder / "imu.csv", [HEADING, f"{stamp},1,2,3,4,5,6", *lines_with()[1:]])
    assert f"line 2: '{stamp}" in open_source(str(folder), imu=True).warnings[0]


@pytest.mark.parametrize("unit", [1, 1e9])
def test_stamps_from_zero_are_told_apart_by_their_rate(folder, unit):
    (folder / "times.txt").write_text("0\n0.05\n0.1\n")
    write_table(folder / "imu.csv", table_lines(ramp(0), lambda t: f"{t * unit:.3f}"))
    np.testing.assert_allclose(samples_in(frames_of(folder))["stamp"], np.arange(251) / 200)


@pytest.mark.parametrize("size", [4, 10, 20])
@pytest.mark.parametrize("stamp", [nanoseconds, lambda t: f"{START / 1e9 + t:.6f}"])
def test_batches_with_equal_stamps_are_read(folder, size, stamp):
    latencies = np.random.default_rng(0).uniform(0, 0.002, len(ROWS) // size)
    rows = ROWS.copy()
    rows[:, 0] = (ROWS[size - 1 :: size, 0] + latencies).repeat(size)
    write_table(folder / "imu.csv", table_lines(rows, stamp))
    frames = frames_of(folder)
    assert frames[0].imu.problem == ""
    assert_whole(frames, rows[(rows[:, 0] >= -2) & (rows[:, 0] <= 1.25)])


@pytest.mark.parametrize("decimals", [0, 1])
def test_stamps_that_repeat_because_they_were_rounded_are_refused(folder, decimals):
    write_table(folder / "imu.csv", lines_with(lambda t: f"{START / 1e9 + t:.{decimals}f}"))
    imu = frames_of(folder)[0].imu
    assert (imu.calibration, "too few digits" in imu.problem) == (None, True)


ZEROS = "T_cam_imu: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]"


@pytest.mark.parametrize(
    ("name", "lines", "words"),
    [
        ("imu.csv", lines_with(lambda t: f"{START + t * 1e9:.5E}"), "too few digits"),
        ("imu.csv", lines_with(lambda t: f"{START / 1e6 + t * 1e3:.0f}"), "in milliseconds"),
        ("imu.csv", lines_with(lambda t: f"{t + 500:.3f}"), "one clock"),
        ("imu.csv", [HEADING], "no samples"),
        ("imu.csv", [s.rpartition(",")[0] for s in lines_with()], "three accelerations"),
        ("imu.csv", [s.replace(".", ",") for s in lines_with()], "13 columns"),
        ("imu.csv", lines_with()[:9] + ["x"] * 9, "line 10"),
        ("imu.csv", ["\0"], "not UTF-8"),
        ("imu.yaml", ["gyroscope_random_walk: 1e-5"], "no file states its mounting"),
        ("imu.yaml", [ZEROS], "all zeros"),
        ("imu.yaml", ["a: ["], "not valid YAML"),
        ("times.txt", None, "times.txt"),
    ],
)
def test_an_unusable_imu_is_named_and_costs_no_frame(folder, name, lines, words):
    write_table(folder / name, lines) if lines else (folder / name).unlink()
    readings = [frame.imu for frame in frames_of(folder)]
    assert [(each.calibration, words in each.problem) for each in readings] == [(None, True)] * 3


def test_the_time_offset_moves_the_window_and_may_join_two_clocks(folder):
    write_table(folder / "imu.csv", lines_with(lambda t: nanoseconds(t + 37)))
    write_imu_calibration(folder / "imu.yaml", ImuCalibration(PLACE, 37.02))
    stamps = frames_of(folder)[0].imu.samples["stamp"] - START / 1e9
    np.testing.assert_allclose(stamps[[0, -1]], [35.02, 38.17], atol=1e-6)


def test_a_skipped_frames_samples_go_to_the_next(folder):
    (folder / "images/000001.png").write_text("no picture")
    frames = list(open_source(str(folder), imu=True).frames(lambda _: None))
    assert len(frames) == 2
    assert_whole(frames)


def test_given_files_go_before_the_folders_own(folder, scene, tmp_path):
    def calibration(**options):
        options = {name: str(path) for name, path in options.items()}
        return open_source(str(folder), imu=True, **options).imu_calibration

    noise = write_yaml(tmp_path / "noise.yaml", {"imu0": {"gyroscope_noise_density": 0.5}})
    lenses = scene[0].main.calibration, scene[0].partner.calibration
    chain = write_yaml(tmp_path / "chain.yaml", camchain(*lenses))
    for found, pose, figure in (
        (calibration(imu_calibration=noise), PLACE, 0.5),
        (calibration(calibration=chain), BODY_FROM_RIG, 2e-5),
        (calibration(calibration=chain, imu_calibration=noise), BODY_FROM_RIG, 0.5),
        (calibration(calibration=chain, imu_calibration=folder / "imu.yaml"), PLACE, 2e-5),
    ):
        np.testing.assert_allclose(found.pose, pose, atol=1e-9)
        assert found.gyro_noise == figure
    assert calibration(imu_calibration=folder / "camera.yaml") is None
    with pytest.raises(ValueError, match="does not exist"):
        calibration(imu_calibration=tmp_path / "absent.yaml")


def test_a_camchain_with_a_mounting_of_zeros_still_serves_its_cameras(folder, scene, tmp_path):
    chain = camchain(scene[0].main.calibration, scene[0].partner.calibration)
    chain["cam0"]["T_cam_imu"] = np.zeros((4, 4)).tolist()
    frame = frames_of(folder, calibration=str(write_yaml(tmp_path / "chain.yaml", chain)))[0]
    assert "all zeros" in frame.imu.problem
    assert frame.partner.calibration.p[3] == pytest.approx(scene[0].partner.calibration.p[3])


def test_what_is_given_for_no_imu_gets_a_warning(folder):
    (folder / "imu.csv").unlink()
    source = open_source(str(folder), imu=True, imu_calibration=str(folder / "imu.yaml"))
    assert (source.has_imu, "there is no IMU" in source.warnings[0]) == (False, True)


def test_tums_layout_takes_the_same_files(folder, tmp_path):
    other, _ = write_layout(tmp_path, "tum")
    for name in ("imu.csv", "imu.yaml"):
        shutil.copy(folder / name, other)
    assert_whole(frames_of(other, 3))


def test_a_long_table_is_read_quickly_and_its_lines_are_counted(tmp_path):
    lines = lines_with()[1:] * 200
    lines[150_000] = "oops"
    path = write_table(tmp_path / "imu.csv", lines)
    start = time.process_time()
    table = read_imu_table(path)
    assert time.process_time() - start < 5
    assert (len(table.rows), "line 150001:" in table.warnings[0]) == (199_999, True)
