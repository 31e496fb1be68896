"""The actuators' optimiser against an exact solver in rational numbers, on seeded programs.

    python experiments/exact_programs.py [--first 0] [--count 3000]

A program is drawn in rational numbers, and the optimiser is given their nearest floats. So its ties are ties only to
rounding, as they are in a real problem. The exit status is 1 if any answer is beyond its bars or any verdict differs.
"""

import argparse
import random
import sys
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from rational import Exact, RationalProgram, solve_exactly

# PETSc starts with this import, and would take the script's options for its own.
options, sys.argv = sys.argv, sys.argv[:1]
from pointwise_ocp.errors import ConvergenceError  # noqa: E402
from pointwise_ocp.solvers.program import Infeasible, Program, Unbounded, solve_program  # noqa: E402

sys.argv = options


def draw(seed: int) -> RationalProgram:
    """Up to 6 amplitudes and 6 sites, with weights to 1e12, prices from 1e-9, and λ = 0 or from 1e-12."""
    rng = random.Random(seed)
    count, sites = rng.randint(1, 6), rng.randint(1, 6)
    # Few distinct numbers make ties and degenerate vertices by chance, beside those that are planted.
    steps = rng.choice([3, 7, 1000, 1000])

    def number(low: float, high: float) -> Fraction:
        return Fraction(rng.randint(round(low * steps), round(high * steps)), steps)

    def decades(low: int, high: int) -> Fraction:
        return Fraction(10) ** rng.randint(low, high)

    def some(chance: float) -> bool:
        return rng.random() < chance

    lowest, alike = rng.choice([0, 0, -1]), rng.choice([1, 1, 1, Fraction(1, 100)])
    common = [number(0.4, 1) * (alike != 1) for _ in range(sites)]
    response = np.array([[base + alike * number(lowest, 1) for _ in range(count)] for base in common], object)
    field = np.array([[number(lowest, 1) for _ in range(count)] for _ in range(rng.randint(1, 3) * some(0.2))], object)
    response = np.vstack([response, field.reshape(-1, count)])
    price = decades(-9, 0) * some(0.7)
    prices = np.array([price * number(-0.3 * some(0.3), 2) * decades(0, 3 * some(0.2)) for _ in range(count)], object)
    if count > 1 and some(0.4):  # an actuator that others can stand in for, perhaps at the same price
        copy, *others = rng.sample(range(count), min(count, rng.randint(2, 3)))
        shares = np.array([rng.choice([1, number(0.4, 3)]) for _ in others], object)
        response[:, copy] = response[:, others] @ shares
        prices[copy] = prices[others] @ shares if some(0.6) else prices[copy]
    if sites > 1 and some(0.3):  # a site that others imply
        copy, *others = rng.sample(range(sites), min(sites, rng.randint(2, 3)))
        response[copy] = np.array([rng.choice([1, number(0.4, 2)]) for _ in others], object) @ response[others]

    inside = np.array([number(0, 2) * some(0.7) for _ in range(count)], object)
    least = [rng.choice([None, 0, 0, 0, at - number(0, 1)]) for at in inside]
    most = [rng.choice([None, None, at + number(0, 2)]) for at in inside]
    offset, reached = np.array([rng.choice([0, 20, 293])] * len(response), object), response @ inside
    are_met, bounded, heaviest = some(0.3), rng.choice([0, 0.3, 0.6]), rng.choice([0, 6, 12, 12])
    targets = offset + reached + [number(-2, 2) * (not are_met) for _ in reached]
    shared = decades(0, heaviest) if some(0.5) else None
    weights = [(shared or decades(0, heaviest)) * (site >= sites or some(0.75)) for site in range(len(response))]
    lower = [at - number(-0.4 * some(0.3), 1) if some(bounded) else None for at in (offset + reached)[:sites]]
    upper = [
        max(at + number(-0.4 * some(0.3), 1), -np.inf if low is None else low) if some(bounded) else None
        for at, low in zip(offset + reached, lower, strict=False)
    ]

    units = np.array([decades(-2, 2) if seed % 3 == 0 else 1 for _ in range(count)], object) * Fraction(1)
    least, most = ([None if b is None else b * u for b, u in zip(each, units, strict=True)] for each in (least, most))
    response, field = np.split(response / units, [sites])
    field_weight = Fraction(weights[-1] if len(field) else 0)
    return RationalProgram(
        response,
        offset[:sites],
        np.array(weights[:sites], object),
        targets[:sites],
        lower,
        upper,
        field_weight * field.T @ field,
        field_weight * (offset - targets)[sites:] @ field,
        least,
        most,
        decades(-12, 0) * some(0.5),
        prices / units,
    )


def rounded(exact: RationalProgram) -> Program:
    def floats(name: str, absent: float = 0.0) -> np.ndarray:
        numbers = np.array(getattr(exact, name), object)
        return np.where(np.equal(numbers, None), absent, numbers).astype(float)

    absent = {"lower": -np.inf, "least": -np.inf, "upper": np.inf, "most": np.inf}
    given = {name: floats(name, absent.get(name, 0.0)) for name in exact._fields}
    return Program(**given | {"regularization": float(exact.regularization)})


class Outcome(NamedTuple):
    exact: str
    found: str
    error: float = 0.0
    """The largest, over the largest amplitude or over 1 if that is more. So is the bar."""
    bar: float = 0.0
    is_covered: bool = True
    is_undecidable: bool = False
    """Whether optima differ, but by less than the bars. Rounding the data to floats can make such optima one."""

    @property
    def is_right(self) -> bool:
        return (self.exact == self.found or self.is_undecidable) and self.is_covered


def compare(program: Program, exact: Exact) -> Outcome:
    try:
        optimum = solve_program(program)
    except (Infeasible, Unbounded, ConvergenceError) as refusal:
        return Outcome(exact.verdict, type(refusal).__name__.lower())
    found = "not unique" if optimum.undetermined else "unique"
    if exact.amplitudes is None:
        return Outcome(exact.verdict, found)
    truth, spreads = exact.amplitudes.astype(float), exact.spreads.astype(float)
    errors, size = np.abs(optimum.amplitudes - truth), max(np.abs(truth).max(), 1.0)
    is_named, is_slight = optimum.ties.any(axis=1), (spreads > 0) & (spreads <= optimum.errors)
    is_covered = bool((errors <= optimum.errors).all() and ((is_named == (spreads > 0)) | is_slight).all())
    is_undecidable = is_covered and found != exact.verdict
    return Outcome(exact.verdict, found, errors.max() / size, optimum.errors.max() / size, is_covered, is_undecidable)


def outcome(seed: int) -> Outcome:
    program = draw(seed)
    return compare(rounded(program), solve_exactly(program))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=3000)
    arguments = parser.parse_args()
    outcomes = {seed: outcome(seed) for seed in range(arguments.first, arguments.first + arguments.count)}
    wrong = {seed: each for seed, each in outcomes.items() if not each.is_right}
    for seed, each in wrong.items():
        print(f"seed {seed}: {each}")
    print(", ".join(f"{count} {verdict}" for verdict, count in Counter(o.exact for o in outcomes.values()).items()))
    solved = [each for each in outcomes.values() if "unique" in each.exact and "unique" in each.found]
    for name in ("error", "bar"):
        median, most, worst = np.quantile([getattr(each, name) for each in solved], [0.5, 0.99, 1], method="higher")
        print(f"{name} over the largest amplitude: median {median:.1e}, 99 % under {most:.1e}, largest {worst:.1e}")
    print(
        f"{sum(o.is_undecidable for o in outcomes.values())} are called unique, with optima that differ within the bars"
    )
    print(f"{len(wrong)} of {len(outcomes)} are beyond their bars or have another verdict")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
