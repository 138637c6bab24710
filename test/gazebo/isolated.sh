#!/usr/bin/env bash
# Runs a command with loopback as its only network, because gzserver listens on every interface:
#
#   test/gazebo/isolated.sh .venv/bin/pytest test/gazebo
set -euo pipefail

[[ $# -gt 0 ]] || { echo "usage: $0 COMMAND [ARGUMENT]..." >&2; exit 2; }

export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
export PATH=$PATH:/usr/sbin:/sbin # for ip and chroot
namespaces=(--net --mount)
[[ $EUID -eq 0 ]] || namespaces+=(--map-root-user)

# Fast DDS also talks through shared memory, which a network namespace does not separate.
exec unshare "${namespaces[@]}" \
    sh -ec 'ip link set lo up; mount -t tmpfs tmpfs /dev/shm; exec "$@"' isolated "$@"
