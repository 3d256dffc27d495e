package main

import (
	"testing"

	"sxfs/raid"
)

func TestDiskName(t *testing.T) {
	disks := []raid.DiskStatus{
		{ID: "beef01", Path: "/cwd/a"}, {ID: "cafe02", Path: "/cwd/beef"}, {ID: "f00d03", Path: "/cwd/twice"}, {ID: "f00d04", Path: "/cwd/twice"},
	}
	for name, want := range map[string]string{
		"a": "beef01", "beef": "cafe02", "BEEF0": "BEEF0", "f00d": "f00d", "twice": "/cwd/twice", "link": "/cwd/link",
	} {
		if got := diskName(disks, name, "/cwd/"+name); got != want {
			t.Errorf("%q is %q, want %q", name, got, want)
		}
	}
}
