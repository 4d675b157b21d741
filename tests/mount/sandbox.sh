#!/bin/bash
# Runs the mount tests. Under root they get a mount namespace of their own, so that nothing outlives them.
#   sandbox.sh self|nobody AUGURFS REPORT.xml [PYTEST ARGUMENT...]
# "nobody" needs root, and runs them as that ordinary user.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
if ((EUID == 0)) && [[ -z ${AUGURFS_PRIVATE_MOUNTS:-} ]]; then
  AUGURFS_PRIVATE_MOUNTS=1 exec unshare --mount --propagation private "$0" "$@"
fi
who=$1 binary=$(realpath "$2") report=$(realpath -m "$3")
shift 3
pytest=(/usr/bin/python3 -B -m pytest -q -p no:cacheprovider -rfEs)
if [[ $who == self ]]; then
  AUGURFS=$binary exec "${pytest[@]}" --junitxml "$report" "$here" "$@"
fi

# The user may not be able to read the checkout, or to open the machine's /dev/fuse.
stage=$(mktemp -d)
trap 'umount -l "$stage"; rmdir "$stage"' EXIT
mount -t tmpfs -o mode=777 none "$stage"
if [[ -c /dev/fuse ]]; then
  mknod -m 666 "$stage/fuse" c 10 229
  mount --bind "$stage/fuse" /dev/fuse
fi
mkdir "$stage/tests"
cp -r "$here" "$here/../soak" "$stage/tests"
cp "$binary" "$stage/augurfs"
chmod -R a+rX "$stage"
status=0
(cd "$stage" && setpriv --reuid nobody --regid nogroup --clear-groups env HOME="$stage" TMPDIR=/tmp PATH=/usr/bin:/bin \
  AUGURFS="$stage/augurfs" "${pytest[@]}" --junitxml report.xml tests/mount "$@") || status=$?
cp "$stage/report.xml" "$report"
exit $status
