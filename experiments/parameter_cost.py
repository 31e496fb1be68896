"""What ten uncertain parameters, and a fit of two, cost beside a plain solve. Run it on an idle machine.

Each pair has the same file and accuracy, and the plain one has the parameters as numbers. The fits start ten times off.
"""

import re
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from benchmark import Bench, option_parser, run_parts
from scipy.special import exp1

import pointwise_ocp as ocp

ROOT = Path(__file__).parents[1]
TEN = {
    "metal": 170, "heater": 20, "frame": 400, "air": 15, "end_air": 15, "coolant": 20, "room": 20,
    "leak": 20, "stray": 100, "walls": 20,
}  # fmt: skip
PLATEN = f"""
[units]
[mesh]
file = "{ROOT}/docs/tutorial/platen.step"
[[boundary]]
on = 1
robin = {{ coefficient = "frame", ambient = "coolant" }}
[[boundary]]
on = 3
robin = {{ coefficient = "air", ambient = "room" }}
[[boundary]]
on = 18
robin = {{ coefficient = "end_air", ambient = "walls" }}
[actuators]
file = "{ROOT}/docs/tutorial/heaters.csv"
[control]
regularization = 1e-4
[observations]
file = "{ROOT}/docs/tutorial/platen_sensors.csv"
[equation]
diffusion = {{ aluminium = "metal", rest = "heater" }}
reaction = "leak"
source = "stray"
"""
IN_TIME = 'capacity = { aluminium = 2.4e6, rest = 3.6e6 }\n[time]\nend = 1200\nstep = 30\ninitial = "room"\n'
PLATE = """
[mesh]
shape = "l-shape"
[equation]
diffusion = "metal/100"
reaction = "leak/10"
source = "stray/100 + heater*x/20"
[[boundary]]
on = "left"
robin = { coefficient = "frame/100", ambient = "coolant" }
[[boundary]]
on = "top"
robin = { coefficient = "air/10", ambient = "room" }
[[boundary]]
on = "rest"
robin = { coefficient = "end_air/10", ambient = "walls" }
[[actuator]]
point = [-0.5, 0.5]
[[actuator]]
point = [0.5, 0.5]
[observations]
points = [[-0.5, -0.5], [-0.3, 0.3], [0.7, 0.3]]
targets = [30, 35, 32]
"""
WELL = """
[mesh]
polygon = [[-20000, -20000], [20000, -20000], [20000, 20000], [-20000, 20000]]
[time]
end = 0.5
step = 0.01
initial = 0
[equation]
diffusion = "k"
capacity = "c"
[[actuator]]
point = [0, 0]
amplitude = -788
[observations]
points = [[30, 0], [90, 0]]
series = "heads.csv"
columns = [2, 3]
"""


def _table(values: dict[str, float], form: str) -> str:
    return "[parameters]\n" + "".join(f"{name} = {form.format(value)}\n" for name, value in values.items())


class Costs(Bench):
    def uncertain(self) -> None:
        known, doubted = _table(TEN, "{}"), _table(TEN, '{{ value = {}, uncertainty = "5 %" }}')
        for name, text, accuracy in (
            ("platen", PLATEN, 0.02),
            ("platen in time", PLATEN + IN_TIME, 0.1),
            ("plane L", PLATE, 1e-6),
        ):
            self._compare(f"ten uncertain, {name}", known + text, doubted + text, accuracy)

    def fits(self) -> None:
        text = (ROOT / "docs/tutorial/calibrate.toml").read_text()
        text = re.sub(r'file = "', f'file = "{ROOT}/docs/tutorial/', re.sub(r"\[parameters\]\n(.+\n)+", "", text))
        known, guessed = {"frame": 429.4, "air": 12.01}, {"frame": 43, "air": 120}
        self._fit("platen", known, guessed, text.partition("uncertainty")[0], 0.3, 0.03)

        times, random = np.geomspace(1e-3, 0.5, 35), np.random.default_rng(0)
        heads = [-788 / (4 * np.pi * 460) * exp1(r**2 * 1.8e-4 / (4 * 460 * times)) for r in (30, 90)]
        rows = np.column_stack([times, *(heads + random.normal(0, 0.05, (2, len(times))))])
        np.savetxt(self.folder / "heads.csv", rows, delimiter=",", header="time,near,far", comments="")
        self._fit("pumping test", {"k": 460, "c": 1.8e-4}, {"k": 46, "c": 1.8e-3}, WELL, 0.05, 5e-4)

    def _fit(self, name: str, known: dict, guessed: dict, text: str, noise: float, accuracy: float) -> None:
        fitted = _table(guessed, "{{ guess = {} }}") + text + f"uncertainty = {noise}\n"
        self._compare(f"fit of two, {name}", _table(known, "{}") + text, fitted, accuracy)

    def _compare(self, title: str, plain: str, varied: str, accuracy: float) -> None:
        """As whole commands, and as calls of `solve` in a process that has started; each in turns."""
        paths, times = [self.folder / f"{name}.toml" for name in ("plain", "varied")], []
        for path, text in zip(paths, (plain, varied), strict=True):
            path.write_text(text)
        options = {"accuracy": accuracy} | ({"max_levels": 1} if self.is_quick else {})
        with warnings.catch_warnings(action="ignore"):
            cases = [ocp.read_problem(path, **options) for path in paths]
            for _ in range(self.repeats + 1):
                for case in cases:
                    began = time.perf_counter()
                    ocp.solve(*case)
                    times.append(time.perf_counter() - began)
        calls = [statistics.median(times[2 + k :: 2]) for k in (0, 1)]
        commands = [self.ours("solve", path, "--accuracy", accuracy).seconds for path in paths]
        both = (
            f"{kind} {a:.2f} s, then {b:.2f} s: {b / a:.2f}"
            for kind, (a, b) in (("command", commands), ("solve", calls))
        )
        print(f"{title}: {'; '.join(both)}", flush=True)


if __name__ == "__main__":
    arguments = option_parser(__doc__, ("uncertain", "fits")).parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    run_parts(Costs, arguments)
