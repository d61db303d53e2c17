import numpy as np
import pytest

from ffd_ros import TRACK_DTYPE
from ffd_ros.images.drawing import draw_caption
from ffd_ros.tracking.trails import Trails, draw_tracks


def test_tracks_that_are_left_out_look_different():
    tracks, canvas = np.zeros(2, TRACK_DTYPE), np.zeros((200, 300, 3), np.uint8)
    tracks["id"], tracks["age"], tracks["u"], tracks["v"] = (0, 1), 20, (100, 200), 150
    draw_tracks(canvas, tracks, Trails().extend(tracks), np.array([False, True]), 1.0)
    kept, left_out = (canvas[140:160, u - 10 : u + 10].sum(axis=(0, 1)) for u in (100, 200))
    assert (kept.argmax(), left_out.argmin()) == (1, 1)  # green, and magenta


@pytest.mark.parametrize("size", [(480, 640), (1080, 1920), (3000, 4000)])
def test_the_caption_takes_the_same_share_of_any_picture(size):
    canvas = np.full((*size, 3), 128, np.uint8)
    draw_caption(canvas, "300 tracks  2.0 ms")
    assert 0.015 < (canvas != 128).mean() < 0.035


@pytest.mark.parametrize("size", [(1, 1), (120, 160), (2000, 100)])
def test_a_caption_fits_a_narrow_picture(size):
    canvas = np.zeros((*size, 3), np.uint8)
    draw_caption(canvas, "300 tracks  2.0 ms  120 left out (x)", "odometry lost")
    assert size == (1, 1) or canvas[:, -1].max() < 200 < canvas.max()
