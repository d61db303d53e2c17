"""Refusals that could be taken for another fault."""

import subprocess
import sys

import cv2
import numpy as np
import pytest
import yaml

from ffd_ros import load_calibration, load_imu_calibration
from ffd_ros.calibration.loading import CalibrationFile
from ffd_ros.calibration.pairs import as_pair


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("progressive", [0, 1])
def test_a_good_jpeg_with_too_little_memory(tmp_path, progressive):
    path, options = tmp_path / "a.jpg", [cv2.IMWRITE_JPEG_PROGRESSIVE, progressive]
    cv2.imwrite(str(path), np.zeros((6000, 6000), np.uint8), options)
    program = f"""if True:
        import resource, sys
        from ffd_ros.images.files import read_image
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + ({20 + 40 * progressive} << 20),) * 2)
        read_image(sys.argv[1])
    """
    ended = subprocess.run([sys.executable, "-c", program, path], capture_output=True, text=True)
    assert "not enough memory for its 6000x6000 pixels" in ended.stderr


def test_a_calibration_that_is_too_large(tmp_path):
    with (path := tmp_path / "camera.yaml").open("wb") as file:
        file.truncate(34 << 20)
    with pytest.raises(ValueError, match=r"has 34\.0 MB, and a calibration may have 32"):
        load_calibration(path)


def test_a_misspelt_mounting(tmp_path, caplog):
    sensor = {"sensor_type": "camera", "intrinsics": [50, 50, 32, 24], "resolution": [64, 48]}
    for name, key in (("cam0", "T_BS"), ("cam1", "T_SB")):
        (tmp_path / name).mkdir()
        pose = {key: {"rows": 4, "cols": 4, "data": np.eye(4).ravel().tolist()}}
        (tmp_path / name / "sensor.yaml").write_text(yaml.safe_dump(sensor | pose))
    cause = "cam1/sensor.yaml: T_SB is no known key: is it T_BS"
    with pytest.raises(ValueError, match=cause):
        load_imu_calibration(tmp_path, 1)
    with pytest.raises(ValueError, match=cause):
        as_pair(*map(CalibrationFile(tmp_path).entry, (0, 1)))
    assert load_calibration(tmp_path, 1).p[3] == 0  # as 0.2.0 gave it
    assert cause in caplog.text
    assert load_calibration(tmp_path / "cam1/sensor.yaml").width == 64
