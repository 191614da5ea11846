#!/bin/sh
# Installs ngspice with the system's package manager, unless it is there already.
set -eu
command -v "${CIRCUITSYN_NGSPICE:-ngspice}" >/dev/null && exit 0
if [ -n "${CIRCUITSYN_NGSPICE:-}" ]; then
    echo "CIRCUITSYN_NGSPICE names no program: $CIRCUITSYN_NGSPICE. Mend or unset it." >&2
    exit 1
fi

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

echo "Installing ngspice."
if command -v apt-get >/dev/null; then
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq ngspice
elif command -v dnf >/dev/null; then
    as_root dnf install -y ngspice
elif command -v pacman >/dev/null; then
    as_root pacman -S --noconfirm ngspice
elif command -v brew >/dev/null; then
    brew install ngspice
else
    echo "No known package manager. Install ngspice 39 or later, and put it on PATH." >&2
    exit 1
fi
