import numpy as np
import pytest

from ffd_ros.cameras.samples import StampedSamples

PERIOD = 0.005
START = 1_700_000_000.0


def numbered(stamps):
    """Rows whose one value tells them apart."""
    return np.column_stack([stamps, np.arange(len(stamps))])


def regular(count=1200):
    return numbered(START + PERIOD * np.arange(count))


def stamped_on_arrival(rows, size, spacing):
    """Each batch arrives with its last sample, and stamping one takes `spacing` seconds."""
    arrivals = rows[size - 1 :: size, 0]
    stamps = (arrivals[:, None] + spacing * np.arange(size)).ravel()
    return np.column_stack([stamps, rows[:, 1]])


def collected(rows, at_once=100):
    samples = StampedSamples(limits=np.array([1e6]), kept_seconds=60)
    for first in range(0, len(rows), at_once):
        samples.add(rows[first : first + at_once])
        samples.collect(rows[first, 0])
    return samples.rows


@pytest.mark.parametrize("size", [2, 3, 5, 10, 20, 50])
@pytest.mark.parametrize("spacing", [0, 2e-6, 5e-5], ids=["equal", "2 us", "50 us"])
@pytest.mark.parametrize("lost_batches", [0, 1, 4])
def test_batches_that_were_stamped_on_arrival_become_evenly_spaced(size, spacing, lost_batches):
    true = regular()
    hole = np.s_[600 : 600 + lost_batches * size]
    rows = collected(np.delete(stamped_on_arrival(true, size, spacing), hole, axis=0))
    np.testing.assert_allclose(rows, np.delete(true, hole, axis=0), rtol=0, atol=PERIOD / 100)


@pytest.mark.parametrize("jitter", [0, 0.1, 0.45], ids="{} of a period".format)
@pytest.mark.parametrize("holes", ["none", "one long", "several", "a tenth at random"])
def test_samples_with_stamps_of_their_own_stay_as_they_are(jitter, holes):
    random = np.random.default_rng(0)
    rows = regular()
    rows[:, 0] += PERIOD * random.uniform(-jitter, jitter, len(rows))
    number = np.arange(len(rows))
    lost = {
        "none": number < 0,
        "one long": (number >= 900) & (number < 990),
        "several": number % 50 >= 40,
        "a tenth at random": random.random(len(rows)) < 0.1,
    }[holes]
    np.testing.assert_array_equal(collected(rows[~lost]), rows[~lost])


def test_late_repeated_and_absurd_samples_leave_each_sound_one_once_and_in_order():
    true = regular(20)
    absurd = [[START + 0.001, np.nan], [START + 0.002, 1e7], [np.inf, 0]]
    rows = np.concatenate([true[:5], true[8:], absurd, true[3:8]])
    np.testing.assert_array_equal(collected(rows), true)


def test_samples_of_an_earlier_clock_are_dropped():
    restarted = numbered(PERIOD * np.arange(50))
    np.testing.assert_array_equal(collected(np.concatenate([regular(130), restarted])), restarted)
