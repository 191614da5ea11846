#!/bin/sh
# Unpacks the ngspice of Debian's backports into a folder. The system's own packages stay as they are.
set -eu
mkdir -p "$1/lists/partial"
folder=$(cd "$1" && pwd)
[ -x "$folder/usr/bin/ngspice" ] && exit 0
if ! command -v apt-get >/dev/null; then
    echo "This needs Debian. Elsewhere, point CIRCUITSYN_NGSPICE at another ngspice and run make test." >&2
    exit 1
fi

release=$(. /etc/os-release && echo "$VERSION_CODENAME")
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $release" | head -n 1)
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $release-backports main" >"$folder/sources.list"
apart() {
    apt-get -qq -o Dir::Etc::SourceList="$folder/sources.list" -o Dir::Etc::SourceParts=- \
        -o Dir::State::Lists="$folder/lists" -o Dir::Cache="$folder" -o APT::Sandbox::User="$(id -un)" "$@"
}
cd "$folder"
apart update
apart download "ngspice/$release-backports"
dpkg -x ngspice_*.deb .
# Its start-up file would load the system's code models, which belong to another version.
sed -i "s|/usr/lib/|$folder/usr/lib/|" usr/share/ngspice/scripts/spinit
usr/bin/ngspice -v | grep ngspice-
