#!/usr/bin/env bash
# Installs Gazebo Classic 11 into a folder of its own (about 1 GB), leaving the system as it is.
# Debian bullseye is the last release that packages it. Needs root and debootstrap.
#
#   STL_PI2_GAZEBO_ROOT    the folder (default: ~/.cache/stl_pi2/gazebo)
#   STL_PI2_DEBIAN_MIRROR  a Debian mirror that carries bullseye (default: the one apt uses)
set -euo pipefail

root=${STL_PI2_GAZEBO_ROOT:-${XDG_CACHE_HOME:-$HOME/.cache}/stl_pi2/gazebo}

fail() {
    echo "$0: $*" >&2
    exit 2
}

apt_mirror() {
    # shellcheck disable=SC2016  # apt expands the field, not the shell
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p
}

if [[ -e $root/.installed ]]; then
    echo "Gazebo is installed in $root"
    exit 0
fi

[[ $EUID -eq 0 ]] || fail "needs root: sudo STL_PI2_GAZEBO_ROOT='$root' $0"
command -v debootstrap >/dev/null || fail "needs debootstrap: apt-get install debootstrap"
mirror=${STL_PI2_DEBIAN_MIRROR:-$(apt_mirror || true)}
[[ -n $mirror ]] || fail "apt knows no Debian mirror: run apt-get update, or set STL_PI2_DEBIAN_MIRROR"

mkdir -p "$root"
# Each stage leaves a stamp, so that a second run picks up where an interrupted one stopped.
if [[ ! -e $root/.bootstrapped ]]; then
    [[ -z $(ls -A "$root") ]] || fail "$root is not empty: remove it, or choose another folder"
    # Its own mount namespace, so that an interrupted debootstrap leaves nothing mounted.
    unshare --mount debootstrap --variant=minbase bullseye "$root" "$mirror"
    touch "$root/.bootstrapped"
fi

export DEBIAN_FRONTEND=noninteractive LC_ALL=C
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d" # packages must start no daemons
chmod +x "$root/usr/sbin/policy-rc.d"
chroot "$root" dpkg --configure --pending
chroot "$root" apt-get update
chroot "$root" apt-get install --yes --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
    gazebo gazebo-plugin-base
chroot "$root" apt-get clean
touch "$root/.installed"
echo "Gazebo is installed in $root"
