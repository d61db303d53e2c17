"""The relations of docs/method.md."""

import numpy as np
import pytest

from ffd_ros.detection.keypoints import BASE_SCALE

from ..reference import PRESMOOTHING, SPLINE


def sigma_l(sigma, mu):
    return mu * sigma * np.sqrt(2 * np.log(mu) / (mu**2 - 1))


def gaussian(r, sigma):
    return np.exp(-(r**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def deviation(taps):
    x = np.arange(len(taps)) - len(taps) // 2
    return np.sqrt(np.average(x**2, weights=taps))


def cascade(first):
    """The one-dimensional kernels of C_0..C_5."""
    kernels = [np.array(first)]
    for j in range(5):
        holes = np.zeros(4 * 2**j + 1)
        holes[:: 2**j] = SPLINE
        kernels.append(np.convolve(kernels[-1], holes))
    return kernels


@pytest.mark.parametrize(("mu", "misfit"), [(1.26, 0.005), (2, 0.043)])
def test_dog_and_log_share_zero_and_peak_but_not_shape(mu, misfit):
    r, s = np.linspace(0, 10, 10001), sigma_l(1, mu)
    dog = (gaussian(r, mu) - gaussian(r, 1)) / np.log(mu)
    log = (r**2 / s**2 - 2) * gaussian(r, s)
    assert r[np.argmax(dog > 0)] == pytest.approx(np.sqrt(2) * s, abs=2e-3)
    assert dog[0] == pytest.approx(log[0])
    assert np.abs(dog - log).max() / -log[0] == pytest.approx(misfit, abs=1e-3)


def test_golden_sigma_is_where_the_zero_crossing_error_reaches_its_bound():
    excitatory_width = 2 * np.sqrt(2) * sigma_l(0.627, 2)
    assert (excitatory_width - 1) / 2 == pytest.approx(1 / np.sqrt(2), abs=2e-3)


def test_base_scale():
    assert sigma_l(2 * 0.6, 2) == pytest.approx(BASE_SCALE, abs=1e-4)


def test_level_ratios_from_the_papers_table():
    sigmas = np.hypot(0.6, [0, 1.05, 2.32, 4.75, 9.5])
    assert sigmas[1:] / sigmas[:-1] == pytest.approx([2.02, 1.98, 1.99, 1.99], abs=0.01)


def test_the_filters_true_widths_differ_from_the_table():
    assert [deviation(k) for k in cascade([1])[1:5]] == pytest.approx(
        [1, 2.24, 4.58, 9.22], abs=0.01
    )
    assert deviation(PRESMOOTHING) == pytest.approx(0.593, abs=1e-3)
    sigmas = np.array([deviation(kernel) for kernel in cascade(PRESMOOTHING)])
    assert sigmas[1:] / sigmas[:-1] == pytest.approx([1.96, 1.99, 2.00, 2.00, 2.00], abs=0.01)
