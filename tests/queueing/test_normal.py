import jax
import mpmath
import numpy as np

from jaxinv._queueing.normal import normal_backorders


def test_backorders_keep_their_relative_accuracy_far_into_the_tail():
    points = np.linspace(-37, 37, 297)
    with mpmath.workdps(40):
        losses = [float(mpmath.npdf(z) - z * mpmath.ncdf(-z)) for z in map(mpmath.mpf, points)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(normal_backorders(2 * points, 4.0), 2 * np.array(losses), 1e-13)


def test_without_variance_backorders_are_the_shortfall():
    with jax.enable_x64(True):
        backorders = normal_backorders(np.array([-3.0, 0, 1e9]), 0.0)
    np.testing.assert_array_equal(backorders, [3, 0, 0])
