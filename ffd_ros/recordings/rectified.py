"""Whether a frame's pictures are rectified: as it is set, as a pair's rows show, or by name."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ffd_ros.cameras.frames import Frame, Partner, Picture

if TYPE_CHECKING:
    from ffd_ros.odometry.sensors.rig_choice import RigChoice


class RectifiedOrRaw:
    """Takes a camera's frames in order."""

    def __init__(self) -> None:
        self._choice: RigChoice | None = None
        self._chosen_for = ""

    def is_rectified(self, frame: Frame, rectification: str = "auto") -> bool:
        """Pictures that are known to be raw are not looked at."""
        if rectification != "auto":
            return rectification == "rectified"
        main, right = frame.main, frame.partner
        if frame.partner_kind is not Partner.RIGHT or main.rectified is False:
            return bool(main.rectified)
        if right:
            self._look(main, right)
        return not self._choice.raw if self._choice else bool(main.rectified)

    def _look(self, left: Picture, right: Picture) -> None:
        from ffd_ros.odometry.sensors.rig_choice import RigChoice  # late: these compile kernels
        from ffd_ros.tracking.tracker import Tracker

        given = repr([(each.calibration, each.size) for each in (left, right)])  # NaN equals itself
        try:
            if given != self._chosen_for:
                self._chosen_for, self._choice = given, None
                self._choice = RigChoice(left, right, "auto", Tracker())
            if self._choice:
                self._choice.look(left.pixels, right.pixels, None)
        except ValueError:  # no rig, which is for odometry to report
            return
