#!/bin/sh
# Snapshots, clones and reverts through the conduit with nothing but a shell.
# Usage: examples/conduit.sh DIRECTORY-IN-A-MOUNT
set -eu
cd -P -- "$1"
# Anywhere else the requests would only make a file of that name.
[ -e '?ioctl?' ] || { echo "$1 is not in a Cameleonica mount" >&2; exit 1; }
mkdir shell-example
cd shell-example

# A request is done when its write returns, and a failure is that write's error.
echo first > notes
echo '{"op": "snapshot", "name": "shell-example"}' > '?ioctl?'
echo second > notes
echo '{"op": "clone", "source": "notes", "target": "copy"}' > '?ioctl?'
echo '{"op": "revert", "path": "notes", "to": "shell-example"}' > '?ioctl?'
cat notes copy

# To see the result, or why there is none, keep the conduit open and read a line.
exec 3<> '?ioctl?'
for attempt in first second; do
    echo '{"op": "delete_snapshot", "name": "shell-example"}' >&3 2> /dev/null || true
    read -r reply <&3
    printf '%s try: %s\n' "$attempt" "$reply"
done
