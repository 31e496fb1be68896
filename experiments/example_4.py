"""Example 4: the L-shape, whose corner makes the state singular. Fields, contributions and effectivity."""

from paper import Experiment

experiment = Experiment(4, __doc__)
result = experiment.run("fields", "mesh")
experiment.save_errors(result)
