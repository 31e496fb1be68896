"""How often two deviations cover the truth, over repeats with fresh noise. The readings come from closed forms.

    ./run.sh python experiments/noisy_repeats.py [REPEATS] [CASE ...]

Each repeat is a whole run. The true value of an uncertain parameter is drawn anew too.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np

import pointwise_ocp as ocp

DEPTHS = np.linspace(0.1, 0.9, 5)
Repeat = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""Gives what a run finds, its deviations, and the truth."""


def _rod(**given: object) -> ocp.Problem:
    return ocp.Problem(ocp.shape("square", 2), **given)  # type: ignore[arg-type]


def _sensors(depths: np.ndarray, **given: object) -> ocp.Observations:
    return ocp.Observations([[x, 0.4] for x in depths], **given)  # type: ignore[arg-type]


def amplitudes(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A flux at x = 0 and an even source, in a rod that is cooled at x = 1 by an uncertain coefficient."""
    truth, cooling = np.array([3.0, 5.0]), random.normal(4, 0.1)
    readings = truth.sum() / cooling + truth[0] * (1 - DEPTHS) + truth[1] * (1 - DEPTHS**2) / 2
    result = ocp.solve(
        _rod(
            observations=_sensors(DEPTHS, targets=readings + random.normal(0, 0.02, 5), uncertainty=0.02),
            boundary=[ocp.Robin("right", "h")],
            actuators=[ocp.Actuator(side="left"), ocp.Actuator(region="all")],
            parameters={"h": ocp.Parameter(4, uncertainty=0.1)},
        )
    )
    return result.amplitudes, result.amplitude_uncertainties, truth


def heated_plate(depth: float, times: np.ndarray, conductivity: float = 1.0, capacity: float = 1.0) -> np.ndarray:
    """A plate of thickness 1, insulated behind, into which a unit flux enters from t = 0."""
    waves, spread = np.pi * np.arange(1, 400)[:, None], times.clip(min=0) * conductivity / capacity
    modes = (2 / waves**2 * np.cos(waves * depth) * np.exp(-(waves**2) * spread)).sum(axis=0)
    return (spread + 1 / 3 - depth + depth**2 / 2 - modes) / conductivity * (times > 0)


def schedule(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Five steps of flux, from a sensor that is read four times in each."""
    truth, times = np.array([1.0, 3.0, 2.0, 0.5, 1.5]), np.arange(1, 21) * 0.05
    readings = sum(rise * heated_plate(0.2, times - 0.2 * k) for k, rise in enumerate(np.diff(truth, prepend=0)))
    series = ocp.Series(times, readings + random.normal(0, 0.02, len(times)))
    result = ocp.solve(
        _rod(
            observations=_sensors(np.array([0.2]), series=[series], uncertainty=0.02),
            boundary=[ocp.Neumann("right")],
            actuators=[ocp.Actuator(side="left")],
            time=ocp.Time(1, 0.2),
        )
    )
    return result.schedules[0], result.schedule_uncertainties[0], truth


def fit(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A conductivity and a coefficient of cooling, from guesses that are ten times off."""
    truth = np.array([2.0, 4.0])
    readings = 10 / truth[1] + 10 * (1 - DEPTHS) / truth[0]
    result = ocp.solve(
        _rod(
            observations=_sensors(DEPTHS, targets=readings + random.normal(0, 0.05, 5), uncertainty=0.05),
            diffusion="k",
            boundary=[ocp.Neumann("left", 10), ocp.Robin("right", "h")],
            parameters={"k": ocp.Parameter(guess=20), "h": ocp.Parameter(guess=0.4)},
        )
    )
    return np.array([*result.parameters.values()]), np.array([*result.parameter_uncertainties.values()]), truth


CASES: dict[str, Repeat] = {"amplitudes": amplitudes, "schedule": schedule, "fit": fit}


def scores(case: str, repeats: int) -> tuple[np.ndarray, int]:
    """The errors in deviations, by repeat and value; and how many of the runs warned of anything."""
    random, found, warned = np.random.default_rng(list(CASES).index(case)), [], 0
    for _ in range(repeats):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ocp.InputWarning)
            values, deviations, truth = CASES[case](random)
        found.append((values - truth) / deviations)
        warned += any(each.category is ocp.InputWarning for each in caught)
    return np.array(found), warned


def main() -> int:
    repeats, is_met = int(sys.argv[1]) if len(sys.argv) > 1 else 500, True
    for case in sys.argv[2:] or CASES:
        errors, warned = scores(case, repeats)
        covered = np.abs(errors) <= 2
        each = ", ".join(f"{100 * share:.1f}" for share in covered.mean(axis=0))
        print(f"{case}: {100 * covered.mean():.1f} % covered ({each}); {warned} of {repeats} runs warned", flush=True)
        is_met &= 0.93 <= covered.mean() <= 0.97
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
