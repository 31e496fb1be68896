"""Parameters and uncertainties as tables and sentences. A ± is always the numerical bar, and never a deviation."""

import math
from collections.abc import Iterator

from ..store.folder import PARAMETERS
from ..store.series import is_in_time
from ..store.summary import Summary
from ..units.captions import Captions
from .columns import energy_word
from .numerals import NOTHING, deviation_text, figure, with_bar
from .table import Row, Table

_MOST_PAIRS = 6
EXPLANATION = (
    "± is the computation's own error, which a finer accuracy shrinks. “Uncertainty” is one standard deviation from "
    "your data, which only better data shrinks: the truth lies within two of them 19 times in 20, if the "
    "model is right."
)


def parameter_table(summary: Summary, most_rows: int) -> Table | None:
    if not (records := summary.get("parameter_table")):
        return None
    rows, is_known = [], "parameter_uncertainties" in summary
    for each in sorted(records, key=lambda each: ("fitted", "uncertain", "given").index(each["kind"]))[:most_rows]:
        is_fitted = each["kind"] == "fitted"
        bar = math.inf if is_fitted and each["error_bar"] is None else each["error_bar"]
        doubt = deviation_text(each["uncertainty"]) if each["uncertainty"] or (is_fitted and is_known) else ""
        cells = {
            "name": each["name"],
            "kind": each["kind"],
            "value": f"{with_bar(each['value'], bar)} {each['unit']}".rstrip(),
            "uncertainty": f"{doubt} {each['uncertainty_unit']}".rstrip() if doubt else NOTHING,
            "mostly from": each["mostly_from"] or NOTHING,
            **{key: figure(each[key]) for key in ("guess", "lower", "upper")},
        }
        rows.append(cells)
    columns = [key for key in rows[0] if any(row[key] != NOTHING for row in rows)]
    note = f"The first {most_rows:,} of {len(records):,}. {PARAMETERS} has all." * (len(records) > most_rows)
    return Table("parameters", "Parameters", columns, [Row([row[key] for key in columns]) for row in rows], note)


def sentences(summary: Summary) -> list[str]:
    """How sure the answer is. The caveats are apart."""
    if "caveats" not in summary:
        return []
    return [*_total(summary), *_correlations(summary), *_residuals(summary)]


def caveats(summary: Summary) -> list[str]:
    return [each[0].upper() + each[1:] for each in summary.get("caveats", ())]


def total_uncertainty(summary: Summary) -> tuple[str, str] | None:
    """Of the power or the energy, and the word for that."""
    captions, key = Captions.of(summary), "energy" if is_in_time(summary) else "power"
    if (deviation := summary.get(f"total_{key}_uncertainty", 0)) == 0:
        return None
    word = energy_word(captions) if is_in_time(summary) else captions.words.power
    return captions.after(deviation_text(deviation), key), word


def _total(summary: Summary) -> Iterator[str]:
    if found := total_uncertainty(summary):
        yield f"The total {found[1]} is uncertain by {found[0]} (one standard deviation)."


def _correlations(summary: Summary) -> Iterator[str]:
    names, matrix = list(summary["parameter_uncertainties"]), summary["parameter_correlations"]
    pairs = [(matrix[a][b], names[b], names[a]) for a in range(len(names)) for b in range(a)]
    pairs = sorted((each for each in pairs if each[0] is not None and math.isfinite(each[0])), key=lambda e: -abs(e[0]))
    if pairs:
        listed = "; ".join(f"{first} with {second} {value:.3f}" for value, first, second in pairs[:_MOST_PAIRS])
        yield f"{'The strongest correlations' if len(pairs) > _MOST_PAIRS else 'Correlation'}: {listed}."


def _residuals(summary: Summary) -> Iterator[str]:
    if not (own := summary["residuals"]):
        return
    if own["estimated_noise"]:
        noise = Captions.of(summary).after(figure(own["estimated_noise"], 3), "difference")
        yield f"For the readings with no stated uncertainty, it is taken from the fit's residuals: {noise}."
    elif own["is_like_noise"]:
        ratio = figure(own["ratio_to_noise"], 2)
        yield f"The residuals are {ratio} times the stated noise. What a fit absorbs of the model's error is unseen."
