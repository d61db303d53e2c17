import numpy as np

from ffd_ros.matching.correspondences import guesses_of
from ffd_ros.matching.tracks import Tracks


def doubling(*positions):
    """The second image is twice as large."""
    first = np.array(positions, float)
    return guesses_of(first, 2 * first, 2 * np.eye(2), 0)


def test_a_later_match_is_moved_to_the_position_that_its_point_has():
    tracks = Tracks(3)
    tracks.add(0, 1, doubling((10, 10), (50, 50)))
    tracks.add(1, 2, doubling((101, 99.5), (300, 300)))
    assert len(tracks) == 3
    assert tracks.positions[2].tolist() == [[200, 200], [600, 600]]
    assert tracks.shared(0, 2).tolist() == [[1, 0]]


def test_it_is_moved_in_the_other_direction_too():
    tracks = Tracks(3)
    tracks.add(0, 2, doubling((10, 10)))
    tracks.add(1, 2, doubling((10.5, 10)))
    assert (len(tracks), tracks.positions[1].tolist()) == (1, [[10, 10]])


def test_a_point_gets_no_second_position_and_a_position_no_second_point():
    tracks = Tracks(2)
    tracks.add(0, 1, doubling((10, 10), (11, 10), (40, 40)))
    tracks.add(0, 1, guesses_of(np.array([[10, 10]]), np.array([[500, 500]]), np.eye(2), 0))
    assert tracks.positions[0].tolist() == [[10, 10], [40, 40]]
    assert tracks.positions[1].tolist() == [[20, 20], [80, 80]]
