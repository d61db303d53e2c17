import dataclasses

import pytest

from ffd_ros.recordings.plain_calibrations import PlainCalibrations

from ..datasets import rendered


@pytest.mark.parametrize("scene", ["scene", "scene:raw"])
def test_the_pictures_of_a_pair_overrule_a_name_that_says_rectified(scene):
    frame, raw = rendered(scene)[0], rendered("scene:raw")[0]
    named = [
        dataclasses.replace(view, calibration=other.calibration, rectified=True)
        for view, other in ((frame.main, raw.main), (frame.partner, raw.partner))
    ]
    views = PlainCalibrations().pictures(
        dataclasses.replace(frame, main=named[0], partner=named[1])
    )
    assert [view.calibration for view in views] == [
        frame.main.calibration,
        frame.partner.calibration,
    ]
