"""The sentence that tells the user what was read."""

import datetime
from collections.abc import Mapping

import numpy as np

from .clocks import DATE, TIME_OF_DAY
from .timeline import Timeline


def account(where: str, times: np.ndarray, timeline: Timeline, left_out: Mapping[str, int], notes: list[str]) -> str:
    span = f"from {times[0]:.10g} to {times[-1]:.10g} {timeline.unit or ''}".rstrip()
    if timeline.clock in (DATE, TIME_OF_DAY):
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=timeline.start)
        span += f" after {moment:%Y-%m-%d %H:%M:%S}" if timeline.clock == DATE else f" after {moment:%H:%M:%S}"
    clauses = [f"{where}: {len(times):,} reading{'s' * (len(times) != 1)} {span}", f"left out: {listed(left_out)}"]
    return "; ".join(clauses + notes) + "."


def listed(left_out: Mapping[str, int]) -> str:
    causes = [(count, cause.replace("row ", "rows ") if count > 1 else cause) for cause, count in left_out.items()]
    return ", ".join(f"{count:,} {cause}" for count, cause in causes if count) or "nothing"
