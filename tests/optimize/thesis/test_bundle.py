"""Bundle-trust on the standard nonsmooth test functions, whose minima are published."""

from dataclasses import replace

import numpy as np
import pytest

from wdn_epanet.optimize.thesis.bundle import minimise
from wdn_epanet.optimize.thesis.parameters import ThesisParameters
from wdn_epanet.parallel.clock import Clock

THOROUGH = ThesisParameters(local_steps=600, local_tolerance=1e-7)


def largest_of(pieces):
    """Return the oracle of the maximum of smooth pieces, differentiated by a complex step."""

    def oracle(x):
        values = np.array(pieces(x))
        active = values.argmax()
        return float(values[active]), np.array([pieces(x + 1e-30j * e)[active].imag / 1e-30 for e in np.eye(len(x))])

    return oracle


def cb2(x):
    return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


def cb3(x):
    return [x[0] ** 4 + x[1] ** 2, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


def demyanov_malozemov(x):
    return [5 * x[0] + x[1], -5 * x[0] + x[1], x[0] ** 2 + x[1] ** 2 + 4 * x[1]]


def ql(x):
    return [x @ x, x @ x + 10 * (4 - 4 * x[0] - x[1]), x @ x + 10 * (6 - x[0] - 2 * x[1])]


def lq(x):
    return [-x[0] - x[1], -x[0] - x[1] + x @ x - 1]


def mifflin1(x):
    return [-x[0], -x[0] + 20 * (x @ x - 1)]


def mifflin2(x):
    return [-x[0] + (2 + sign * 1.75) * (x @ x - 1) for sign in (1, -1)]


def crescent(x):
    ring = x[0] ** 2 + (x[1] - 1) ** 2
    return [ring + x[1] - 1, -ring + x[1] + 1]


def rosenbrock(x):
    return [100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2]


def goffin(x):
    return list(len(x) * x - x.sum())


def maxquad_terms():
    i = np.arange(1.0, 11)
    k = np.arange(1.0, 6)[:, None]
    upper = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i), 1) * np.sin(k)[:, :, None]
    off = upper + upper.transpose(0, 2, 1)
    diagonal = i / 10 * np.abs(np.sin(k)) + np.abs(off).sum(axis=2)
    return off + diagonal[:, :, None] * np.eye(10), np.exp(i / k) * np.sin(i * k)


def maxquad(x, terms=maxquad_terms()):  # noqa: B008
    return list(terms[0] @ x @ x - terms[1] @ x)


CASES = [
    (cb2, [1, -0.1], 1.9522245),
    (cb3, [2, 2], 2.0),
    (demyanov_malozemov, [1, 1], -3.0),
    (ql, [-1, 5], 7.2),
    (lq, [-0.5, -0.5], -np.sqrt(2)),
    (mifflin1, [0.8, 0.6], -1.0),
    (mifflin2, [-1, -1], -1.0),
    (crescent, [-1.5, 2], 0.0),
    (rosenbrock, [-1.2, 1], 0.0),
    (goffin, np.arange(10) - 4.5, 0.0),
    (maxquad, np.ones(10), -0.8414083),
]


def solve(pieces, start, parameters=THOROUGH, lower=-10.0, upper=10.0, clock=None):
    start = np.array(start, dtype=float)
    box = np.broadcast_to(lower, start.shape), np.broadcast_to(upper, start.shape)
    return minimise(largest_of(pieces), start, *box, parameters, clock or Clock())


@pytest.mark.parametrize(("pieces", "start", "least"), CASES, ids=[case[0].__name__ for case in CASES])
def test_reaches_the_published_minimum(pieces, start, least):
    point, value = solve(pieces, start)
    assert value == pytest.approx(least, abs=1e-5)
    assert value == max(pieces(point))


def test_aggregation_lets_a_small_bundle_converge():
    _, value = solve(maxquad, np.ones(10), replace(THOROUGH, bundle_size=6))
    assert value == pytest.approx(-0.8414083, abs=1e-3)


def test_stops_on_the_side_of_the_box():
    point, value = solve(demyanov_malozemov, [1, 1], lower=np.array([-2.0, -1.0]))
    assert point == pytest.approx([0, -1], abs=1e-6)
    assert value == pytest.approx(-1, abs=1e-6)


def test_stops_by_itself_at_a_minimum():
    points = []

    def counted(x):
        points.append(x)
        return largest_of(cb3)(x)

    minimise(counted, np.array([2.0, 2.0]), np.full(2, -10.0), np.full(2, 10.0), THOROUGH, Clock())
    assert len(points) < 60


def test_returns_the_start_when_no_time_is_left():
    point, _ = solve(cb2, [1, -0.1], clock=Clock(0))
    assert point.tolist() == [1, -0.1]
