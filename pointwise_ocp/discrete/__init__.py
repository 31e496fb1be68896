"""One mesh's operators, built once and shared by all solvers."""
