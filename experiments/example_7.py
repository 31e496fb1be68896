"""Example 7: eight points in the cube. Fields, contributions and effectivity."""

from paper import Experiment

experiment = Experiment(7, __doc__)
result = experiment.run("fields", "mesh")
experiment.save_errors(result)
