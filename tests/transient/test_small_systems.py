"""The diagonal system, and its readings as sparse rows, against quadrature and plain convolution."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.sparse import vstack
from scipy.sparse.linalg import spsolve

import pointwise_ocp as ocp
from pointwise_ocp.model.time.signals import Signal
from pointwise_ocp.transient.condensing import Condensed
from pointwise_ocp.transient.modes import Modes, Readout, propagators


def integral(function, start, end, **options):
    return quad(function, start, end, complex_func=True, epsabs=1e-14, epsrel=1e-12, limit=400, **options)[0]


def random_system(random, inputs, is_complex, count=12):
    rates = np.r_[0, np.geomspace(0.1, 300, count - 1)] + 1j * is_complex * random.uniform(0, 20, count)
    rates = rates if is_complex else rates.real

    def numbers(*shape):
        return random.normal(size=shape) + (1j * random.normal(size=shape) if is_complex else 0)

    readout = Readout(numbers(2, count), *random.normal(size=(2, 2, inputs)), np.zeros(2))
    return Modes(rates, numbers(count, inputs), numbers(count)), readout


@pytest.mark.parametrize("degree", [0, 1, 7])
@pytest.mark.parametrize("rate", [0, 1e-12, -1e-3, 0.4, 0.6, 3.4, 3.6, 40, 2 + 3j, 0.1 + 9j])
def test_the_propagators_are_the_integrals(degree, rate):
    decays, integrals = propagators(np.array([rate / 2]), np.array([2.0]), degree)
    exact = [integral(lambda t, p=p: np.exp(-rate / 2 * (2 - t)) * (t / 2) ** p, 0, 2) for p in range(degree + 1)]
    assert decays[0, 0] == pytest.approx(np.exp(-rate), rel=1e-13)
    assert integrals[:, 0, 0] == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("is_complex", [False, True])
def test_values_are_duhamels_integral_and_limits_from_the_left(is_complex):
    random = np.random.default_rng(1)
    (modes, readout), breaks = random_system(random, 1, is_complex), np.array([0, 0.13, 0.5, 0.51, 1])
    signal, times = Signal(breaks, random.normal(size=(4, 4, 1)), np.zeros(1)), np.array([0.05, 0.13, 0.505, 0.9, 1])

    def force(t):
        piece = np.searchsorted(breaks, t) - 1
        return np.polyval(signal.coefficients[piece, ::-1, 0], (t - breaks[piece]) / np.diff(breaks)[piece])

    for time, values in zip(times, modes.values(readout, [signal], times).T, strict=True):
        kinks = breaks[(breaks > 0) & (breaks < time)]
        driven = [
            integral(lambda t, r=r, e=time: np.exp(-r * (e - t)) * force(t), 0, time, points=kinks) for r in modes.rates
        ]
        states = modes.start * np.exp(-modes.rates * time) + modes.gains[:, 0] * driven
        slope = (3 * force(time) - 4 * force(time - 1e-7) + force(time - 2e-7)) / 2e-7
        exact = (
            (readout.on_modes @ states).real + readout.on_inputs[:, 0] * force(time) + readout.on_slopes[:, 0] * slope
        )
        assert values == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("steps", [7, 333])
def test_the_stretches_read_what_the_system_does(is_complex, steps):
    random, kinds = np.random.default_rng(steps), ("steps", "ramps", "constant")
    actuators = [ocp.Actuator(region="all", schedule=kind) for kind in kinds]
    line, _, _, schedules = ocp.Problem(
        ocp.shape("square"), actuators=actuators, time=ocp.Time(1, 1 / steps)
    ).model.time
    modes, readout = random_system(random, 3, is_complex, 60)
    times = np.sort(np.r_[line.times[1:], random.uniform(0, 1, 200), line.step * (3 + 1e-6)])
    sites, amplitudes = random.integers(2, size=len(times)), random.normal(size=schedules.size)
    exact = modes.response(readout, schedules.signal(amplitudes), 0, times)[sites, np.arange(len(times))]

    condensed = Condensed(modes, readout, schedules, line, times, 0)
    stretches = list(condensed.stretches(sites, times))
    links = condensed.continuity([condensed.spread(each.onward, each.columns) for each in stretches]).tocsc()
    assert (len(stretches) > 5) == (steps > 100)
    states = spsolve(links[:, schedules.size :], -links[:, : schedules.size] @ amplitudes) if links.shape[0] else []
    read = vstack([condensed.spread(each.responses, each.columns) for each in stretches]) @ np.r_[amplitudes, states]
    order = np.concatenate([each.rows for each in stretches])
    assert np.abs(read - exact[order]).max() < 1e-10 * np.abs(exact).max()


def test_the_rows_grow_like_the_steps():
    def entries(steps):
        problem = ocp.Problem(ocp.shape("square"), actuators=[ocp.Actuator(region="all")], time=ocp.Time(1, 1 / steps))
        line, _, _, schedules = problem.model.time
        condensed = Condensed(*random_system(np.random.default_rng(0), 1, False), schedules, line, line.times[1:], 0)
        return sum(each.responses.size for each in condensed.stretches(np.zeros(steps, int), line.times[1:]))

    assert entries(5000) < 11 * entries(500)
