"""Example 5: adaptive against uniform refinement in the cube, with slices of the adapted mesh."""

from fractions import Fraction

from paper import Experiment

experiment = Experiment(5, __doc__)
adaptive = experiment.run("mesh")
experiment.save_against_uniform(adaptive, experiment.run(marking="uniform"), Fraction(-1, 6))
