"""How a result shows itself: as text, in a notebook, as rows for pandas, and as figures."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

from ..adaptive.level import Level
from ..parallel import Comm
from ..store.snapshot import Snapshot, snapshot_of
from ..store.summary import Summary, stop_message, summarize
from ..value_checks import one_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 20


class Displayed:
    """For a class that has a `summary`, a `history` and a `_snapshot`. Under MPI, all ranks must use these."""

    if TYPE_CHECKING:
        summary: Any
        history: Any
        _snapshot: Any
        _comm: Any

    @property
    def sensors(self) -> list[dict[str, Any]]:
        """The rows of sensor_results.csv: `pandas.DataFrame(result.sensors)`."""
        return self._records("sensors")

    @property
    def actuators(self) -> list[dict[str, Any]]:
        """The rows of actuator_results.csv."""
        return self._records("actuators")

    @property
    def targets(self) -> list[dict[str, Any]]:
        """The rows of target_results.csv."""
        return self._records("targets")

    def plot(self, name: str = "fields") -> "Figure":
        """One of the report's figures, by its file's name, such as "mesh", "convergence" or "series"."""
        from ..report import figures
        from ..report.slices import slices_of

        drawers = figures.pictures(self.summary, lambda: slices_of(self._snapshot, self.summary, self._comm))
        drawers |= figures.plots(self.summary, self.history)
        return drawers[one_of("the figure", name, tuple(drawers))]()

    def __repr__(self) -> str:
        last = self.history[-1]
        first = f"{type(self).__name__} on level {last['level']}, with {last['ndof']:,} unknowns"
        if not (content := self._content()):
            return f"{first}: cost {last['cost']:.8g}, estimator {last['estimator']:.3g}"
        from ..report.table import printable

        figures = [f"  {meaning}: {value}" for value, meaning in content["headline"][:-1]]
        lines = [f"{first}. {content['stopped']}", *figures, *map(printable, content["sentences"])]
        return "\n\n".join(["\n".join(lines), *map(str, content["tables"])])

    def _repr_html_(self) -> str | None:
        from ..report.markup import render

        content = self._content()
        return render("notebook.html", **content) if content else None

    def _records(self, key: str) -> list[dict[str, Any]]:
        return [dict(row) for row in self.summary.get(key, ())]

    def _content(self) -> dict[str, Any] | None:
        """None if it would take all ranks, since often only one of them prints."""
        if self._comm.size > 1 and "summary" not in vars(self):
            return None
        from ..report import answer, tables, uncertainty

        parameters = uncertainty.parameter_table(self.summary, _MOST_ROWS)
        doubts = [*uncertainty.sentences(self.summary), *uncertainty.caveats(self.summary)]
        return {
            "stopped": stop_message(self.summary),
            "headline": answer.headline(self.summary),
            "sentences": [
                *self.summary.get("logs", ()),
                *answer.extremes(self.summary),
                *answer.limits(self.summary),
                *doubts,
            ],
            "tables": [*filter(None, [parameters]), *tables.result_tables(self.summary, _MOST_ROWS)],
        }


class DisplayedLevel(Displayed):
    @cached_property
    def summary(self) -> Summary:
        """What summary.json would hold."""
        return summarize(cast(Level, self), "")

    @property
    def _snapshot(self) -> Snapshot:
        return snapshot_of(cast(Level, self))

    @property
    def _comm(self) -> Comm:
        return cast(Level, self).problem.model.comm
