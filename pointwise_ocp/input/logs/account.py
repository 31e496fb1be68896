"""The sentence that tells the user what was read."""

from collections.abc import Mapping

import numpy as np

from .timeline import Timeline


def account(where: str, times: np.ndarray, timeline: Timeline, left_out: Mapping[str, int], notes: list[str]) -> str:
    span = f"from {times[0]:.10g} to {times[-1]:.10g} {timeline.unit or ''}".rstrip()
    if timeline.clock and timeline.start:
        span += f" after {timeline.origin}"
    clauses = [f"{where}: {len(times):,} reading{'s' * (len(times) != 1)} {span}", f"left out: {listed(left_out)}"]
    return "; ".join(clauses + notes) + "."


def listed(left_out: Mapping[str, int]) -> str:
    causes = [(count, cause.replace("row ", "rows ") if count > 1 else cause) for cause, count in left_out.items()]
    return ", ".join(f"{count:,} {cause}" for count, cause in causes if count) or "nothing"
