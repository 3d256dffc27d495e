package integration

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var extraFlags = flag.String("create", "", "give every array these `flags` of sxfs create too, such as --encrypt")

// featureFlags are the arguments of create with which the broadest tests run once more. Without -full,
// only the last are used, which have every feature.
var featureFlags = [][]string{{"--encrypt"}, {"--compress=zstd"}, {"--encrypt", "--compress=zstd"}}

const passphrase = "correct horse battery stäple"

// withFeatures adds the flags of -create to some. If the array is to be encrypted, all commands
// get its key from now on, as a systemd credential.
func (s *shell) withFeatures(flags []string) []string {
	flags = slices.Concat(flags, strings.Fields(*extraFlags))
	if slices.Contains(flags, "--encrypt") {
		writeFile(s.t, filepath.Join(s.mkdir("credentials"), "sxfs.key"), passphrase)
		s.env = append(s.env, "CREDENTIALS_DIRECTORY="+s.path("credentials"))
	}
	return flags
}

func forEachFeature(t *testing.T, test func(t *testing.T, i int, a *array)) {
	t.Parallel()
	for i, flags := range featureFlags {
		if !*full && i < len(featureFlags)-1 {
			continue
		}
		t.Run(strings.Join(flags, " "), func(t *testing.T) {
			t.Parallel()
			test(t, i, newArray(t, scode6.disks, flags...))
		})
	}
}

func TestDrillWithFeatures(t *testing.T) {
	forEachFeature(t, func(t *testing.T, _ int, a *array) { drill(t, scode6, a, directories{a.shell}) })
}

func TestRandomOperationsWithFeatures(t *testing.T) {
	forEachFeature(t, func(t *testing.T, i int, a *array) {
		compareRandomOperations(t, a, *firstSeed+*seeds+uint64(i), i == len(featureFlags)-1) // the last has all, and snapshots too
	})
}
