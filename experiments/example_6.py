"""Example 6: one point in the cube. Fields, contributions and effectivity."""

from paper import Experiment

experiment = Experiment(6, __doc__)
result = experiment.run("fields", "mesh")
experiment.save_errors(result)
