#!/usr/bin/env bash
# Prepares the environment that run.sh uses. Safe to interrupt and to run again.
#
#   POINTWISE_OCP_CACHE   where everything goes (default: ~/.cache/pointwise-ocp)
#   PYTHON                the interpreter to start from (default: python3)
#
# With --browser it also tries to install the Chromium in which the tests open the report.
set -euo pipefail

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
cache=${POINTWISE_OCP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pointwise-ocp}
[[ $cache == /* ]] || cache=$PWD/$cache
python=${PYTHON:-python3}
firedrake_version=2026.10.0
petsc_version=3.26.0 # the one that this Firedrake pins

debian_packages=(
  build-essential gfortran cmake ninja-build pkg-config bison flex zlib1g-dev
  openmpi-bin libopenmpi-dev libopenblas-dev libhdf5-openmpi-dev libmumps-dev
  libscalapack-openmpi-dev libptscotch-dev libmetis-dev libsuitesparse-dev
)

# Versions that are known to build and work together.
pins=(
  "firedrake==$firedrake_version" "petsc4py==$petsc_version"
  cachetools==8.0.5 cgen==2025.1 checkpoint_schedules==1.0.4 codepy==2025.1 constantdict==2025.3
  Cython==3.3.2 decorator==4.4.2 fenics-ufl==2026.2.0 firedrake-fiat==2026.10.0
  firedrake-rtree==2026.3.0 genpy==2022.1 h5py==3.16.0 immutabledict==4.3.1 islpy==2026.1
  libsupermesh==2026.3 loopy==2025.2 matplotlib==3.11.2 mpi-pytest==2026.0 mpi4py==4.1.2
  netgen-mesher==6.2.2608 netgen_occt==7.8.1 ngsPETSc==0.3.0 numpy==2.4.6 petsctools==2026.1
  pkgconfig==1.6.0 pyadjoint-ad==2026.10.0 pybind11==3.1.0 pymbolic==2025.1 pytest==9.2.0
  pytools==2026.1.1 recursivenodes==0.2.0 rtree==1.4.1 scipy==1.17.1 symengine==0.16.0
  sympy==1.14.0 vtk==9.7.2
)

say() { echo "pointwise-ocp: $*" >&2; }
fail() { say "$*"; exit 1; }

# step NAME DURATION FUNCTION: runs FUNCTION once; its stamp is what lets a rerun resume.
step() {
  local stamp=$prefix/done/$3${4:+-$4} began=$SECONDS status
  [[ -e $stamp ]] && return
  say "$1 ($2) ..."
  set +e
  (set -e; "$3") >>"$log" 2>&1
  status=$?
  set -e
  if ((status)); then
    tail -n 20 "$log" >&2
    fail "this step failed: $1. The whole log is $log. Run again to resume."
  fi
  touch "$stamp"
  say "  done in $((SECONDS - began)) s"
}

in_conda_toolchain() { [[ -n ${CONDA_PREFIX:-} && -x $CONDA_PREFIX/bin/mpicc ]]; }

system_packages() {
  in_conda_toolchain && return
  command -v apt-get >/dev/null || fail "this system has no apt. Either create the conda
environment in environment.yml, activate it and run again, or install Firedrake $firedrake_version yourself.
A build needs: C, C++ and Fortran compilers, make, CMake, Ninja, pkg-config, bison, flex, zlib,
Open MPI, OpenBLAS, parallel HDF5, MUMPS, ScaLAPACK, PT-Scotch, METIS and SuiteSparse."
  local wanted=("${debian_packages[@]}") missing=() as_root=() package
  [[ $("$python" -c 'import sys; print(sys.base_prefix)') == /usr ]] && wanted+=(python3-dev python3-venv)
  for package in "${wanted[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID)); then
    command -v sudo >/dev/null || fail "ask an administrator to run: apt-get install ${missing[*]}"
    say "sudo is needed to install: ${missing[*]}"
    sudo -v
    as_root=(sudo)
  fi
  say "Installing ${#missing[@]} system packages (about a minute) ..."
  apt_install "${missing[@]}" || fail "apt-get failed; see $log"
}

# Uses the caller's as_root.
apt_install() {
  {
    "${as_root[@]}" dpkg --configure -a && # finishes an interrupted install
      "${as_root[@]}" apt-get update -qq &&
      "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
  } >>"$log" 2>&1
}

has_browser() { [[ -n $(type -P chromium chromium-browser google-chrome) ]]; }

# Only the tests need it, so this neither asks for a password nor fails.
browser() {
  has_browser && return
  local as_root=() skipped="the browser tests will be skipped, because there is no Chromium"
  ((EUID == 0)) || as_root=(sudo -n)
  if ! command -v apt-get >/dev/null; then
    say "$skipped. Install chromium or google-chrome."
  elif ! "${as_root[@]}" true 2>/dev/null; then
    say "$skipped. Run: sudo apt-get install chromium"
  else
    lock
    has_browser && return
    say "Installing Chromium for the browser tests (about a minute) ..."
    apt_install chromium || say "$skipped and apt-get failed; see $log"
  fi
}

new_venv() {
  "$python" -m venv --clear "$prefix/venv"
  "$prefix/venv/bin/pip" install -q -U pip wheel setuptools
}

# A venv that sees the existing installation and leaves it untouched.
overlay_venv() {
  "$python" -m venv --clear "$prefix/venv"
  local site
  site=$("$prefix/venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
  "$python" -c '
import sys
for folder in filter(None, sys.path[1:]):
    print(f"import site; site.addsitedir({folder!r})")' >"$site/existing-firedrake.pth"
}

# PyPI's "petsc" is the whole source tree. hypre is left out: Debian 12's is too old for it.
petsc() {
  local source=$prefix/build/petsc-$petsc_version libraries lib
  if in_conda_toolchain; then
    libraries=(--with-{mpi,hdf5,metis,suitesparse,mumps,scalapack,ptscotch,zlib}-dir="$CONDA_PREFIX"
      "--with-blaslapack-lib=-L$CONDA_PREFIX/lib -lopenblas")
  else
    lib=/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi
    libraries=(--with-{zlib,metis,suitesparse,mumps} --with-blaslapack-lib=-lopenblas
      --with-scalapack-lib=-lscalapack-openmpi --with-hdf5-include=/usr/include/hdf5/openmpi
      "--with-hdf5-lib=[$lib/libhdf5_hl.so,$lib/libhdf5.so]" --with-ptscotch-include=/usr/include/scotch
      "--with-ptscotch-lib=-lptesmumps -lptscotch -lptscotcherr -lesmumps -lscotch -lscotcherr")
  fi
  export PETSC_DIR=$source PETSC_ARCH=arch-opt
  if [[ ! -e $source/configured ]]; then
    rm -rf "$prefix/build"
    mkdir -p "$prefix/build"
    env -u PETSC_DIR -u PETSC_ARCH pip download -q --no-deps --no-build-isolation --no-binary petsc \
      -d "$prefix/build" "petsc==$petsc_version"
    tar -xf "$prefix"/build/petsc-*.tar.gz -C "$prefix/build"
    (cd "$source" && python ./configure --prefix="$prefix/petsc" --with-debugging=0 --with-x=0 \
      --with-fortran-bindings=0 --with-cudac=0 --with-shared-libraries=1 \
      {C,CXX,F}OPTFLAGS=-O2 "${libraries[@]}")
    touch "$source/configured"
  fi
  make -C "$source" MAKE_NP="$(getconf _NPROCESSORS_ONLN)" MAKE_LOAD=1000 all
  make -C "$source" install
  rm -rf "$prefix/build"
}

# Uncached, because these wheels hold this prefix; not isolated, which would compile a second mpi4py.
compile() { CC=mpicc CXX=mpicxx HDF5_MPI=ON pip install -q --no-cache-dir --no-build-isolation --no-deps "$@"; }

# h5py is compiled because it must link the same parallel HDF5 as PETSc.
bindings() {
  pip install -q numpy mpi4py cython pkgconfig pybind11 petsctools rtree firedrake-rtree
  CFLAGS="-O1 -g0" compile petsc4py &
  local petsc4py_job=$!
  CFLAGS="-O1 -g0" compile --no-binary h5py h5py
  CC=mpicc CXX=mpicxx pip install -q --no-cache-dir libsupermesh
  wait "$petsc4py_job"
}

firedrake() {
  CFLAGS="-O2 -g0" compile firedrake
  pip install -q "firedrake[check,netgen,vtk]"
}

# Only the dependencies: run.sh supplies the code, so that clones can share the cache.
project_dependencies() {
  python - "$checkout/pyproject.toml" >"$prefix/requirements.txt" <<'PYTHON'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
print(*project["dependencies"], *project["optional-dependencies"]["dev"], sep="\n")
PYTHON
  pip install -q -r "$prefix/requirements.txt"
  printf '%s\n' '#!/usr/bin/env python' 'from pointwise_ocp.cli import main' \
    'raise SystemExit(main())' >"$prefix/venv/bin/pointwise-ocp"
  chmod +x "$prefix/venv/bin/pointwise-ocp"
  # pip writes no script for a tool that an existing Firedrake has, and that one would not see our packages.
  local tool
  for tool in pytest ruff mypy; do
    [[ -e $prefix/venv/bin/$tool ]] || pip install -q --ignore-installed "$tool"
  done
}

# The interpreter, if Firedrake is installed for it. A folder of that name is not enough, least of all the current one.
existing_firedrake() {
  "$python" -P -c '
import importlib.metadata, importlib.util, os, sys
sys.path = [folder for folder in sys.path if os.path.realpath(folder) != os.getcwd() or "-packages" in folder]
spec = importlib.util.find_spec("firedrake")
if spec and spec.origin and any(importlib.metadata.distributions(name="firedrake")):
    print(sys.executable)'
}

# Sets prefix, and existing if Firedrake is not ours to build.
choose_prefix() {
  local outer
  outer=$(dirname "$("$python" -P -c 'import sys; print(sys.prefix)')")
  prefix=$cache/firedrake-$firedrake_version existing=
  if [[ -e $outer/env.sh && -d $outer/done ]]; then # inside run.sh, so the interpreter is one of ours
    case ${outer##*/} in
      existing-*) prefix=$outer existing=$outer/venv/bin/python ;;
      "firedrake-$firedrake_version") prefix=$outer ;;
    esac
  else
    existing=$(existing_firedrake)
    [[ -z $existing ]] || prefix=$cache/existing-$(cksum <<<"$existing" | cut -d' ' -f1)
  fi
}

# A build must go on with the compilers that began it, and Firedrake calls them again for every new kernel.
record_toolchain() {
  local active= recorded
  ! in_conda_toolchain || active=$CONDA_PREFIX
  [[ -e $prefix/done/new_venv && -e $prefix/conda ]] || echo "$active" >"$prefix/conda"
  recorded=$(<"$prefix/conda")
  [[ $recorded == "$active" ]] ||
    fail "this build began with ${recorded:-no conda environment} active. Go on in the same way, or delete $prefix."
}

activation() {
  local conda=
  [[ ! -e $prefix/conda ]] || conda=$(<"$prefix/conda")
  printf 'export VIRTUAL_ENV=%q PATH=%q:$PATH\n' "$prefix/venv" "$prefix/venv/bin${conda:+:$conda/bin}"
  echo 'export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1} OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}'
  echo 'export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1'
  echo 'export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe'
  if [[ -z $existing ]]; then
    printf 'export PETSC_DIR=%q PETSC_ARCH=\n' "$prefix/petsc"
    # Start-up is quicker without the search for cluster networks. It would be without Open MPI's daemon too,
    # but then all serial runs have one job number, and each removes the others' temporary folder as it ends.
    echo 'export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1}'
  fi
}

write_activation() {
  [[ -e $prefix/env.sh && $(<"$prefix/env.sh") == "$(activation)" ]] && return
  activation >"$prefix/env.sh.$$"
  mv "$prefix/env.sh.$$" "$prefix/env.sh"
}

lock() {
  command -v flock >/dev/null || return 0
  exec 9>"$prefix/lock"
  flock -n 9 || { say "Waiting for another install into $prefix ..."; flock 9; }
}

main() {
  command -v "$python" >/dev/null || fail "$python was not found: install Python 3.11 or newer."
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "Python 3.11 or newer is needed; set PYTHON to one."
  choose_prefix
  log=$prefix/install.log
  local dependencies
  dependencies=$(cksum <"$checkout/pyproject.toml" | cut -d' ' -f1)

  if [[ ! -e $prefix/done/project_dependencies-$dependencies ]]; then
    mkdir -p "$prefix/done"
    lock
    say "Installing into $prefix; the log is $log"
    [[ -n $existing || -e $prefix/done/firedrake ]] || record_toolchain
    write_activation
    if [[ -n $existing ]]; then
      step "Using the Firedrake of $existing" "seconds" overlay_venv
      . "$prefix/env.sh"
    else
      if [[ ! -e $prefix/done/firedrake ]]; then
        [[ $prefix != *[[:space:]]* ]] || fail "PETSc cannot be built in a path with spaces: set POINTWISE_OCP_CACHE."
        say "Building Firedrake $firedrake_version takes about 15 minutes, once. If interrupted, it resumes."
        system_packages
      fi
      step "Creating the Python environment" "seconds" new_venv
      . "$prefix/env.sh"
      printf '%s\n' "${pins[@]}" >"$prefix/pins.txt"
      export PIP_CONSTRAINT=$prefix/pins.txt
      step "Building PETSc $petsc_version" "about 8 minutes" petsc
      step "Building petsc4py and h5py" "about 4 minutes" bindings
      step "Building Firedrake" "about 3 minutes" firedrake
    fi
    step "Installing the project's dependencies" "under a minute" project_dependencies "$dependencies"
  fi
  write_activation 2>/dev/null || true # a finished cache may be read-only
  [[ " $* " != *" --browser "* ]] || browser
  if [[ " $* " == *" --print-activation "* ]]; then
    echo "$prefix/env.sh"
  else
    say "Ready. Try: ./run.sh pointwise-ocp example 2"
  fi
}

main "$@"
