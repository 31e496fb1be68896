# Compilers and libraries only. With this environment active, ./install.sh builds PETSc and Firedrake on them.
# Keep it afterwards: Firedrake compiles its kernels with it. run.sh finds it, so it need not stay active.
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
  - diffutils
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
  - libptscotch
  - libscotch=*=int32_*  # there is a 64-bit build too, which PETSc with 32-bit indices refuses
  - metis
  - suitesparse
