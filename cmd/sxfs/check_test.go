package main

import (
	"errors"
	"strings"
	"testing"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/metadata"
	"sxfs/raid"
)

func TestCheckFailsOnAContradiction(t *testing.T) {
	disks, index := []string{t.TempDir(), t.TempDir()}, t.TempDir()
	want := func(code exit.Code, text string, args ...string) {
		t.Helper()
		var output strings.Builder
		got := run(append([]string{"sxfs"}, append(args, "--index", index, disks[0], disks[1])...), &terminal.Console{Stdout: &output, Stderr: &output})
		if got != code || !strings.Contains(output.String(), text) {
			t.Fatalf("%v ends with %v, printing %s", args, got, &output)
		}
	}
	want(exit.OK, "Created", "create")
	want(exit.OK, "0 problems", "check")

	a, err := raid.Open(disks, raid.Options{Index: index})
	if err != nil {
		t.Fatal(err)
	}
	err = a.Update(func(tx *metadata.Tx) error {
		root, _ := tx.Inode(metadata.Root)
		root.Links++
		tx.PutInode(&root)
		return nil
	})
	if err := errors.Join(err, a.Close()); err != nil {
		t.Fatal(err)
	}
	want(exit.Failed, "has 2 links, not 3", "check")
	want(exit.Failed, `"damaged_files": []`, "check", "--json")
}
