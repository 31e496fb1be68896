"""Example 2: three exponents α by three markings."""

from fractions import Fraction

import plots
from paper import Experiment

experiment = Experiment(2, __doc__)
figure, axes = plots.panels(3)
columns = dict(zip(("error", "estimator", "effectivity"), axes, strict=True))
for alpha, colour in ((0.5, "C0"), (1.0, "C1"), (1.5, "C2")):
    for marking, dashes in (("average", ":"), ("bulk", "--"), ("maximum", "-")):
        history = experiment.run(alpha=alpha, marking=marking).history
        for key, ax in columns.items():
            plots.curve(ax, history, key, f"α = {alpha}, {marking}", color=colour, linestyle=dashes, marker="")
for key, ax in columns.items():
    if key != "effectivity":
        plots.guide(ax, history, key, Fraction(-1, 2), "-.")
    plots.titled(ax, key, has_legend=False)
axes[2].set(yscale="linear", ylim=(0, None))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
experiment.save(figure, "rates")
