"""The amplitudes' bars against exact optima, on seeded problems with point sources in the square.

    python experiments/amplitude_coverage.py [--first 0] [--count 600]

The responses come from Fourier series, and their optimum from rational arithmetic. Half of the problems have two
sources that mirror each other, or nearly, with all sensors on the mirror line. Runs stop on one of the first levels.
"""

import argparse
import warnings
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import series
from rational import Exact, RationalProgram, fractions, solve_exactly

import pointwise_ocp as ocp

KINDS = ("plain", "mirrored", "nearly mirrored", "just at a bound", "cheapest", "cheapest, mirrored")


def draw(seed: int) -> tuple[ocp.Problem, Exact]:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count, rows = random.integers(2, 5), random.integers(1, 6)
    sources, sensors = random.uniform(0.1, 0.9, (count, 2)), random.uniform(0.1, 0.9, (rows, 2))
    if "mirrored" in kind:
        sources[0, 0], sensors[:, 0] = random.uniform(0.15, 0.4), 0.5
        sources[1] = 1 - sources[0, 0] + ("nearly" in kind) * 10 ** random.uniform(-6, -2), sources[0, 1]
    response = series.rectangle_green(sensors, sources, (1, 1), insulated=False)
    if "mirrored" in kind and "nearly" not in kind:
        response[:, 1] = response[:, 0]
    powers, noise = random.uniform(0.5, 3, count), random.normal(0, 0.01, rows) * random.integers(2)
    if kind == "just at a bound":
        powers[0], noise = 0, 0 * noise
    targets, prices = response @ powers + noise, random.choice([1.0, 1, 2], count)
    least, most = random.choice([0, 0, 0, None]), random.choice([None, 5])
    if "cheapest" in kind:
        weights, least, regularization = np.zeros(rows), 0, random.choice([0, 0, 1e-9])
        observations, lower = ocp.Observations(sensors, lower=targets), list(fractions(targets))
    else:
        weights = 10.0 ** (random.choice([0, 0, 6, 12], 1) if random.random() < 0.6 else random.integers(0, 10, rows))
        weights, regularization = weights * np.ones(rows), random.choice([0, 0, 1e-12, 1e-6, 1e-3])
        observations, lower = ocp.Observations(sensors, targets, weights), [None] * rows
        prices *= random.choice([0, 0, 1e-9, 1e-4])

    sites = *map(fractions, (response, 0 * targets, weights, targets)), lower, [None] * rows
    no_field = fractions(np.zeros((count, count))), fractions(0 * prices)
    costs = Fraction(float(regularization)), fractions(prices)
    exact = solve_exactly(RationalProgram(*sites, *no_field, [least] * count, [most] * count, *costs))
    actuators = [ocp.Actuator(point=p, lower=least, upper=most, price=c) for p, c in zip(sources, prices, strict=True)]
    return ocp.Problem(ocp.shape("square"), observations, actuators=actuators, regularization=regularization), exact


class Outcome(NamedTuple):
    exact: str
    is_refused: bool
    is_warned: bool
    errors: np.ndarray
    bars: np.ndarray

    @property
    def is_right(self) -> bool:
        """Covered, and warned of if not unique. Where there is no optimum, refused or warned of."""
        if "unique" not in self.exact:
            return self.is_refused or self.is_warned
        is_covered = not self.is_refused and (self.errors <= self.bars + 1e-12).all()  # the series have their rounding
        return bool(is_covered and (self.is_warned or self.exact == "unique"))


def outcome(seed: int) -> Outcome:
    problem, exact = draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ocp.InputWarning)
        try:
            result = ocp.solve(problem, accuracy=1e-5, max_levels=seed // len(KINDS) % 3, max_dofs=30_000)
        except ocp.InputError:
            return Outcome(exact.verdict, True, False, np.empty(0), np.empty(0))
    is_warned = any("the amplitudes of" in str(each.message) for each in caught)
    if exact.amplitudes is None:
        return Outcome(exact.verdict, False, is_warned, np.empty(0), np.empty(0))
    errors = np.abs(result.amplitudes - exact.amplitudes.astype(float))
    return Outcome(exact.verdict, False, is_warned, errors, result.amplitude_error_bars)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=600)
    arguments = parser.parse_args()
    outcomes = {seed: outcome(seed) for seed in range(arguments.first, arguments.first + arguments.count)}
    for seed, each in outcomes.items():
        if not each.is_right:
            print(f"seed {seed}: {each}")
    print(dict(Counter((o.exact, "refused" if o.is_refused else "warned" * o.is_warned) for o in outcomes.values())))
    errors, bars = (np.concatenate([getattr(o, name) for o in outcomes.values()]) for name in ("errors", "bars"))
    print(f"{np.count_nonzero(errors <= bars + 1e-12)} of {len(bars)} amplitudes are covered")
    ratios = [o.bars.max() / o.errors.max() for o in outcomes.values() if o.errors.any() and not o.is_warned]
    print(f"without a warning, the median of the largest bar over the largest error is {np.median(ratios):.1f}")
    print(f"{sum(not each.is_right for each in outcomes.values())} of {len(outcomes)} problems are wrong")


if __name__ == "__main__":
    main()
