"""Example 3: four points in the square. Fields, contributions and effectivity."""

from paper import Experiment

experiment = Experiment(3, __doc__)
result = experiment.run("fields")
experiment.save_errors(result)
