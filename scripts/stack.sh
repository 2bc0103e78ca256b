#!/usr/bin/env bash
# Run a command on a stack from conda-forge, which is first installed if need be:
#   stack.sh 3.44|oldest|windows FOLDER COMMAND...
# The windows stack has the libraries of QGIS for Windows, built for this system.
set -euo pipefail
stack=$1 prefix=$2
shift 2
requirements=$(cd "$(dirname "$0")/.." && pwd)/requirements
case $stack in
  3.44) packages=(qgis=3.44 scipy matplotlib-base pytest) wanted=$requirements/qgis.txt program=qgis ;;
  oldest) packages=(python=3.9) wanted=$requirements/oldest.txt program=python ;;
  windows) packages=(python=3.12) wanted=$requirements/windows.txt program=python ;;
  *) echo "There is no stack \"$stack\". Choose 3.44, oldest or windows." >&2; exit 2 ;;
esac

if ! command -v micromamba >/dev/null; then
  echo "The $stack stack comes from conda-forge and needs micromamba. Install it, put it on PATH, and run this again." >&2
  exit 1
fi
if [ ! -x "$prefix/bin/$program" ]; then
  echo "Installing with micromamba into $prefix, which takes a few minutes: ${packages[*]}"
  micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "${packages[@]}" pip
fi
export PYTHONNOUSERSITE=1
if ! cmp -s "$wanted" "$prefix/requirements.txt"; then
  echo "Installing $wanted with pip into $prefix"
  "$prefix/bin/python" -m pip install --quiet --root-user-action ignore -r "$wanted"
  cp "$wanted" "$prefix/requirements.txt"
fi
# conda-forge's PROJ would otherwise fetch datum grids from the internet.
exec micromamba run --prefix "$prefix" env PROJ_NETWORK=OFF "$@"
