#!/usr/bin/env bash
# Install the system packages that are lacking: "run" for QGIS alone, "test" for the test tools too,
# "wine" for wine alone.
set -euo pipefail

packages=(qgis python3-qgis qgis-providers python3-scipy python3-matplotlib fonts-dejavu-core)
if [ "${1:-run}" = test ]; then
  packages+=(python3-venv ca-certificates git xvfb xauth poppler-utils postgresql postgresql-postgis)
  packages+=(fonts-noto-core fonts-wqy-microhei)  # Thai and Tamil; Chinese
fi
if [ "${1:-run}" = wine ]; then
  if command -v wine >/dev/null; then exit 0; fi
  command -v apt-get >/dev/null || { echo "Install wine, and run make again." >&2; exit 1; }
  packages=(wine wine64)
fi

if ! command -v apt-get >/dev/null; then
  if "${QGIS_PYTHON:-python3}" -c 'import qgis.core, scipy, matplotlib' 2>/dev/null; then exit 0; fi
  echo "Install QGIS 3.22 or later with its Python bindings, SciPy and matplotlib (for the tests also git," >&2
  echo "Xvfb, poppler and PostGIS). Then run make again with QGIS_PYTHON set to the Python that can import qgis." >&2
  exit 1
fi

lacking=()
for package in "${packages[@]}"; do
  [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || lacking+=("$package")
done
[ ${#lacking[@]} -gt 0 ] || exit 0

as_root=()
if [ "$(id -u)" != 0 ]; then
  command -v sudo >/dev/null || { echo "As root, run: apt-get install ${lacking[*]}" >&2; exit 1; }
  as_root=(sudo)
fi
echo "Installing with apt-get, which takes a few minutes: ${lacking[*]}"
# One unreachable third-party source fails the update, yet the packages may still be had.
"${as_root[@]}" apt-get update -qq || echo "apt-get update reported an error; trying the install all the same."
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${lacking[@]}" >/dev/null
