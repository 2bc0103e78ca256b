#!/usr/bin/env bash
# Run the tests on QGIS 3.40 and NumPy 2, in a Debian 13 chroot in the folder given. Needs root.
set -euo pipefail
root=$1
checkout=$(cd "$(dirname "$0")/.." && pwd)
[ "$(id -u)" = 0 ] || { echo "A chroot needs root: run this with sudo." >&2; exit 1; }

if [ ! -x "$root/usr/bin/make" ]; then
  apt-get update -qq || echo "apt-get update reported an error; going on."
  command -v debootstrap >/dev/null || apt-get install -y -qq debootstrap
  # With no Debian source on this machine, as on Ubuntu, debootstrap takes its own default.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
  echo "Building a Debian 13 system in $root, which takes about five minutes."
  debootstrap --variant=minbase --include=make,ca-certificates trixie "$root" ${mirror:+"$mirror"} >/dev/null
fi
# The chroot reaches the package indexes in the same way as this machine does.
cp -L /etc/resolv.conf /etc/hosts "$root/etc/"
cp -L /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/host.crt"
apt-config dump | grep -E '^Acquire::(Check-|https?::Proxy)' >"$root/etc/apt/apt.conf.d/99host" || true

mkdir -p "$root/src/plugin" "$root/src/shared"
find "$root/src/plugin" -mindepth 1 -maxdepth 1 ! -name build -exec rm -rf {} +
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
  tar -C "$checkout" --null --ignore-failed-read -T - -cf - | tar -C "$root/src/plugin" -xf -
[ ! -d "$checkout/../shared/data" ] || cp -r "$checkout/../shared/data" "$root/src/shared/"

# The mounts live in a namespace of their own, and go with it.
unshare --mount sh -ec 'mount -t proc proc "$1/proc"; mount --rbind /dev "$1/dev"
  exec chroot "$1" env -i HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin CI="$2" PIP_CERT=/etc/ssl/host.crt \
    make -C /src/plugin test-qgis PYTEST_ARGS="$3"' sh "$root" "${CI:-}" "${PYTEST_ARGS:-}"
