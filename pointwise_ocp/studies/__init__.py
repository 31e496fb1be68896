"""What is built on whole runs: the paper's examples, comparisons and checks."""
