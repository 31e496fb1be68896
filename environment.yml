# Compilers and libraries only. With this environment active, ./install.sh builds PETSc and Firedrake on them.
name: pointwise-ocp
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - make
  - cmake
  - ninja
  - pkg-config
  - bison
  - flex
  - zlib
  - openblas
  - openmpi
  - hdf5=*=mpi_openmpi_*
  - mumps-mpi
  - scalapack
  - ptscotch
  - metis
  - suitesparse
