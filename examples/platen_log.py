"""Writes platen_log.csv: what a logger would record if a known flux heated the platen of platen_from_log.toml."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import pointwise_ocp as ocp

FLUX = "2e4 * sin(pi*(t - 60)/180)^2 * (t > 60 and t < 240)"  # W/m²
NOISE, START, OPEN_AT = 0.05, datetime(2025, 3, 14, 9, 30), 8

here = Path(__file__).parent
problem, _ = ocp.read_problem(here / "platen_from_log.toml")
simulation = replace(
    problem,
    time=replace(problem.time, step="2 s"),
    actuators=[ocp.Actuator("lamp", side=3, profile=1, amplitude=FLUX)],
    observations=ocp.Observations(problem.observations.points),
)
result = ocp.solve(simulation, accuracy="0.005 K")
readings = np.random.default_rng(0).normal(result.state_series.T, NOISE)
cells = [[f"{value:.2f}" for value in row] for row in readings]
cells[OPEN_AT][1] = "OPEN"
lines = ["Computed by platen_log.py; not measured", "Date,Time,TC1 (°C),TC2 (°C)"]
for time, row in zip(result.times, cells, strict=True):
    lines.append(",".join([f"{START + timedelta(seconds=time):%Y-%m-%d,%H:%M:%S}", *row]))
(here / "platen_log.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
