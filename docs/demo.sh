#!/usr/bin/env bash
# Loses four of an array's disks, two at a time, and no data. It works in a
# scratch directory, which it removes however it ends.
#
# Usage: demo.sh PATH_TO_SXFS
set -euo pipefail

binary=$(realpath "${1:?usage: demo.sh PATH_TO_SXFS}")
source=$(go env GOROOT)/src/net
scratch=$(mktemp -d -t sxfs-demo.XXXXXX)
export SXFS_INDEX=$scratch/index

sxfs() { "$binary" "$@"; }

say() { printf '\n== %s\n' "$*"; }

# expect CODE COMMAND... shows a command, runs it and checks its exit code.
expect() {
	local want=$1 got=0
	shift
	printf '$ %s\n' "$*"
	"$@" || got=$?
	if ((got != want)); then
		echo "demo: that ended with exit code $got, not $want" >&2
		exit 1
	fi
}

run() { expect 0 "$@"; }

compare() {
	run diff -r "$source" mnt/net
	run cmp random mnt/before
	run cmp random mnt/during
}

clean_up() {
	cd /
	sxfs unmount --force "$scratch/mnt" 2>/dev/null || true
	wait
	rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT
trap 'exit 130' HUP INT PIPE TERM
cd "$scratch"
mkdir mnt

say "Make an array of six directories, and mount it."
run sxfs create d1 d2 d3 d4 d5 d6
run sxfs mount d1 d2 d3 d4 d5 d6 mnt

say "Copy in some of Go's source and 100 MiB of random bytes."
head -c 100M /dev/urandom >random
run cp -rL --no-preserve=mode "$source" mnt/net
run cp random mnt/before
run sxfs status mnt

say "Delete two of the disks in the middle of writing another file."
{
	head -c 50M random
	run rm -rf d2 d5 >&2
	tail -c 50M random
} >mnt/during
run sync mnt/during
expect 3 sxfs status mnt

say "Mount again with the index deleted and the disks shuffled. Everything is there."
run sxfs unmount mnt
run rm -rf index
run sxfs mount d6 d3 d1 d4 mnt
compare

say "Rebuild onto two new directories, and check every byte."
run sxfs rebuild --onto d7 --onto d8 mnt
run sxfs scrub mnt
run sxfs status mnt

say "Delete two other disks. Everything is still there."
run sxfs unmount mnt
run rm -rf d1 d4
run sxfs mount d3 d6 d7 d8 mnt
compare
run sxfs unmount mnt

say "Four of the six original disks are gone, and not a byte was lost."
