"""Example 1: adaptive against uniform refinement on the square."""

from fractions import Fraction

from paper import Experiment

experiment = Experiment(1, __doc__)
experiment.save_against_uniform(experiment.run(), experiment.run(marking="uniform"), Fraction(-3, 8))
