#!/usr/bin/env bash
# Checks that a program written against a release works with today's packages.
#
#     integration/compat.sh COMMIT APIDIFF
#
# It compares the exported API, and then builds and runs the release's own cmd/sxfs. The release
# itself must refuse an array with snapshots.
set -euo pipefail
declare -r release=$1 apidiff=$2 go=${GO:-go}
cd "$(dirname "$0")/.."
declare -r today=$PWD

if ! git cat-file -e "$release^{commit}"; then
	echo "The release, commit $release, is not in the git history here." >&2
	echo "Use a full clone, or run: git fetch --unshallow" >&2
	exit 1
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/release" "$scratch/command"
git archive "$release" | tar -x -C "$scratch/release"
export CGO_ENABLED=0

# apidiff exits with 0 whatever it finds, and names each internal package that it leaves out.
compare() { "$apidiff" -m "$@" sxfs 2> >(grep -v '^Ignoring internal package' >&2); }
(cd "$scratch/release" && compare -w "$scratch/api")
broken=$(cd raid && compare -incompatible "$scratch/api") # at the top, it would take the program sxfs for its input
if [ -n "$broken" ]; then
	printf 'The exported API is not compatible with release %.7s:\n%s\n' "$release" "$broken" >&2
	exit 1
fi

# The command becomes a module of its own, which imports today's as any other program would.
cp "$scratch"/release/cmd/sxfs/*.go "$scratch/release/go.mod" "$scratch/command"
sort -u go.sum "$scratch/release/go.sum" >"$scratch/command/go.sum"
"$go" -C "$scratch/command" mod edit -module command -require sxfs@v0.0.0 -replace "sxfs=$today"
"$go" -C "$scratch/command" build -mod=mod -buildvcs=false -o "$scratch/sxfs"
"$go" test -count=1 -timeout 10m -run '^TestBasicCommands$' ./integration -sxfs "$scratch/sxfs"

"$go" -C "$scratch/release" build -buildvcs=false -o "$scratch/released" ./cmd/sxfs
tar -x --no-same-owner -C "$scratch" -f integration/testdata/snapshots/snapshots.tar.gz
refusal=$("$scratch/released" scrub --index "$scratch/index" "$scratch"/d? 2>&1) && refusal="it succeeded: $refusal"
if [[ $refusal != *'written by a newer sxfs'*'"snapshots"'* ]]; then
	printf 'Release %.7s does not refuse an array with snapshots:\n%s\n' "$release" "$refusal" >&2
	exit 1
fi
