"""What the command prints of a run."""

from collections.abc import Sequence
from pathlib import Path

from ..adaptive.fitting import column_of
from ..discrete.balance import carried_through, made_inside
from ..estimation.estimator import Row
from ..model.model import Model
from ..report import answer, uncertainty
from ..report.columns import energy_word, titles_and_cells
from ..report.course import at_the_end, is_optimised, rows_of
from ..report.numerals import NOTHING, with_bar
from ..report.table import printable
from ..report.tables import table_title, title_of
from ..store.folder import ACTUATORS, RUN_FILES, SENSORS, TARGETS, TIME_FILES, present
from ..store.series import is_in_time
from ..store.summary import Summary, captions_of, stop_message
from ..studies.comparison import Trial
from ..units.captions import Captions
from .terminal import say

_MOST_ROWS_SHOWN, _MOST_PARTS_SHOWN, _MOST_FITTED_SHOWN = 30, 8, 4


class LevelTable:
    def __init__(self, model: Model) -> None:
        self._shown, self._captions, self._has_cost = 0, captions_of(model), model.control.is_free
        self._fitted = {column_of(own.name): own.name for own in model.parameters.fitted[:_MOST_FITTED_SHOWN]}

    def show(self, history: Sequence[Row]) -> None:
        """The rows that are new, which after a resume include the saved ones."""
        estimate = "error_bar" if "error_bar" in history[0] else "estimator"
        forms = {"level": (5, "d"), "ndof": (10, ",d"), **dict.fromkeys((estimate, "error", "misfit"), (11, ".3e"))}
        forms |= {"cost": (14, ".7g"), "cost_error_bar": (9, ".1e")} if self._has_cost else {}
        forms |= dict.fromkeys(self._fitted, (13, ".7g")) | {"seconds": (8, ".1f")}
        titles = {key: title_of(key, self._captions) for key in forms} | {"cost_error_bar": "its bar"} | self._fitted
        widths = {
            key: max(forms[key][0], len(titles[key]) + 1 - (key == "level")) for key in forms if key in history[0]
        }
        if not self._shown:
            say(" ".join(titles[key].rjust(width) for key, width in widths.items()))
        for row in history[self._shown :]:
            note = "  not yet trusted" if row.get("untrusted") else ""
            say(" ".join(format(row[key], forms[key][1]).rjust(width) for key, width in widths.items()) + note)
        self._shown = len(history)


def show_results(summary: Summary, folder: Path) -> None:
    has_bars, dimension, captions = "error_bars" in summary, summary["problem"]["dimension"], Captions.of(summary)
    if logs := summary.get("logs"):
        say("\n" + "\n".join(map(printable, logs)))
    if is_optimised(summary):
        cost = with_bar(summary["cost"], summary["cost_error_bar"]) if has_bars else f"{summary['cost']:.8g}"
        say(f"\nCost: {captions.after(cost, 'cost')}")
    if "misfit" in summary:
        weight = captions.after(f"{summary['regularization']:.6g}", "regularization")
        misfit = captions.after(f"{summary['misfit']:.6g}", "difference")
        say(f"The regularization {weight} gives the misfit {misfit}.")
    if parameters := uncertainty.parameter_table(summary, _MOST_ROWS_SHOWN):
        say(f"\n{parameters}".replace(NOTHING, "-"))
    in_time = is_in_time(summary)
    misfits = ["rms misfit"] if in_time else ["misfit"]
    heating = ["energy", "amplitude", "power", "peak"] if in_time else ["amplitude", "power"]
    _show_table(summary, "sensors", "point", [*"xyz"[:dimension], "target", "reached", *misfits], SENSORS)
    _show_table(summary, "targets", "target", ["kind", "where", "target", "reached", *misfits * in_time], TARGETS)
    _show_table(summary, "actuators", "actuator", ["where", *heating], ACTUATORS)
    say("")
    _show_powers(summary, captions)
    for sentence in (*answer.extremes(summary), *(answer.limits if in_time else answer.local_optimum)(summary)):
        say(printable(sentence))
    if "caveats" in summary:
        say("\n".join([*uncertainty.sentences(summary), uncertainty.EXPLANATION]))
    rates = [f"{key} {summary['rates'][key]:.2f}" for key in ("estimator", "error") if key in summary["rates"]]
    if rates and not has_bars:
        say(f"Observed slopes against Ndof: {', '.join(rates)} (optimal: -1/{dimension})")
    if summary["optimality_residual"] > summary["settings"]["optimality_tolerance"]:
        say(
            f"The optimality residual stays at {summary['optimality_residual']:.1e}, because it divides rounding "
            "errors by a very small regularization."
        )
    say(stop_message(summary) + (f" The elements are of degree {summary['degree']}." if has_bars else ""))
    own = [name for name in RUN_FILES if "times" in summary or name not in TIME_FILES]
    files = [path.name for path in present(folder, own) if path.suffix not in (".png", ".vtu")]
    say(f"Results in {folder}: {', '.join(files)}{', figures' * bool(present(folder, ['convergence.png']))}")


def _show_table(summary: Summary, key: str, noun: str, columns: list[str], file: str) -> None:
    if not (entries := rows_of(summary, key)):
        return
    if any(entry["lower"] is not None or entry["upper"] is not None or entry["active"] for entry in entries):
        columns = [
            *columns,
            "lower",
            "upper",
            "active",
            *["multiplier"] * any(entry["multiplier"] for entry in entries),
        ]
    columns = [key for key in columns if key == "active" or any(entry[key] is not None for entry in entries)]
    shown = [entry | {"name": entry["name"] or f"{noun} {k}"} for k, entry in enumerate(entries[:_MOST_ROWS_SHOWN], 1)]
    lines = titles_and_cells(shown, ["name", *columns], Captions.of(summary))
    lines = [["-" if cell == NOTHING else _shortened(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    say(f"\n{table_title(summary, key)}" * is_in_time(summary))
    for name, *others in lines:
        say("  ".join([name.ljust(widths[0]), *map(str.rjust, others, widths[1:])]))
    if len(entries) > len(shown):
        say(f"... and {len(entries) - len(shown):,} more in {file}")


def _show_powers(summary: Summary, captions: Captions) -> None:
    def listed(parts: dict[str, float]) -> str:
        first = list(parts.items())[:_MOST_PARTS_SHOWN]
        shown = [captions.after(f"{_shortened(name)} {value:.6g}", "power") for name, value in first]
        return ", ".join(shown) + f", and {len(parts) - len(shown)} more" * (len(parts) > len(shown))

    words, when = captions.words, at_the_end(summary)
    if when and summary["actuators"]:
        say(f"Total {energy_word(captions)}: {answer.total(summary, 'energy')}{captions.per_thickness}")
    if powers := summary.get("powers"):
        by_region = len(powers) > 1 and not summary.get("actuators")
        parts = f" ({listed({row['name']: row['power'] for row in powers})})" if by_region else ""
        say(f"Total {words.power}{when}: {answer.total(summary, 'power')}{captions.per_thickness}{parts}")
    if budget := summary.get("budget"):
        used = captions.after(f"{budget['used']:.6g} of {budget['limit']:.6g}", "budget")
        say(f"Budget: {used}{' at the most' * bool(when)}{', which limits the result' * budget['active']}")
    if balance := summary.get("heat_balance"):
        inside, subject = made_inside(balance), words.conserved.capitalize()
        sides = listed({name: flow for name, flow in balance["sides"].items() if flow})
        terms = [listed(inside)] * bool(inside) + [f"through the sides: {sides}"] * bool(sides)
        terms.append(captions.after(f"sum {balance['imbalance']:.0e}", "power"))
        remark = f" (all{captions.per_thickness})" * captions.is_per_thickness
        say(f"{subject} that enters{when}: {'; '.join(terms)}{remark}")
        if carried := carried_through(balance):
            origin = captions.after(f"a {words.state} of 0", "state")
            say(f"{subject} that the flow carries in, counted from {origin}: {listed(carried)}")
        if radiated := balance.get("radiated"):
            say(f"Of that, by radiation: {listed(radiated)}")
        if contacts := balance.get("contacts"):
            say(f"{subject} that crosses the contacts: {listed(contacts)}")


def show_trial(trial: Trial, is_first: bool, captions: Captions) -> None:
    if is_first and captions.units:
        say(f"The cost is in {captions['cost']}, and the distance in {captions['control_norm'] or 'mixed units'}.")
    if is_first:
        say("level       Ndof  method  iterations  PDE solves  seconds            cost  residual  distance")
    verdict = "" if trial.converged else "  NOT CONVERGED"
    say(
        f"{trial.level:5} {trial.ndof:10,}  {trial.method:6} {trial.iterations:11} {trial.pde_solves:11}"
        f" {trial.seconds:8.3f} {trial.cost:15.9g}"
        f" {trial.optimality_residual:9.1e} {trial.control_distance:9.1e}{verdict}"
    )


def _shortened(text: str) -> str:
    return printable(text[:40])
