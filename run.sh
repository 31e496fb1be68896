#!/usr/bin/env bash
# Runs a command against this checkout's code, after installing whatever is missing.
set -euo pipefail
if (($# == 0)); then
  echo "usage: $0 COMMAND...    for instance: $0 pointwise-ocp example 2" >&2
  exit 2
fi
checkout=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
options=(--print-activation)
[[ $1 != pytest ]] || options+=(--browser)
activation=$(bash "$checkout/install.sh" "${options[@]}" </dev/null)
. "$activation"
export PYTHONPATH=$checkout${PYTHONPATH:+:$PYTHONPATH}
exec "$@"
