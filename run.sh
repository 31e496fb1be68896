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
# As pip does for a package, since Python may be told not to: it saves each start a fifth of its time.
[[ -d $checkout/pointwise_ocp/__pycache__ || ! -w $checkout/pointwise_ocp ]] ||
  python -m compileall -q "$checkout/pointwise_ocp" </dev/null >/dev/null 2>&1 || true
exec "$@"
