#!/usr/bin/env bash
# Run Windows Python under wine, with the libraries of QGIS for Windows: wine.sh FOLDER ARGUMENTS...
set -euo pipefail
prefix=$1
shift
here=$(cd "$(dirname "$0")" && pwd)
wanted=$here/../requirements/windows.txt
"$here/system.sh" wine

if ! cmp -s "$wanted" "$prefix/requirements.txt"; then
  # pip runs on this system's Python 3.12, and fetches the wheels for Windows.
  "$here/stack.sh" windows "$prefix-pip" true
  echo "Installing Windows Python and $wanted into $prefix"
  CONDA_OVERRIDE_WIN=10 micromamba create --quiet --yes --prefix "$prefix" --platform win-64 \
    --override-channels --channel conda-forge python=3.12
  # pip reads a requirement's markers for this system, so it would leave out colorama.
  "$prefix-pip/bin/python" -m pip install --quiet --root-user-action ignore --target "$prefix/Lib/site-packages" \
    --upgrade --platform win_amd64 --only-binary :all: -r "$wanted" colorama
  # Wine 8 lacks the calls that this module makes. Python does without it.
  rm -f "$prefix/DLLs/_wmi.pyd"
  cp "$wanted" "$prefix/requirements.txt"
fi
export WINEPREFIX=$prefix-wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml="
export WINEPATH="Z:$prefix;Z:$prefix/Library/bin"
# Under wine, Python fails to start unless its standard streams are pipes or a terminal.
: | wine "$prefix/python.exe" "$@" 2>&1 | cat
