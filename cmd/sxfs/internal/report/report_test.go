package report

import (
	"slices"
	"strings"
	"testing"

	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

func TestDamagedBytes(t *testing.T) {
	ranges := []raid.DamagedRange{{Path: "/a", Offset: 4096, Length: 4096}}
	for i := range int64(6) {
		ranges = append(ranges, raid.DamagedRange{Path: "/b", Offset: 10 * i, Length: 2})
	}
	want := []string{"/a: bytes 4096-8191", "/b: bytes 0-1, 10-11, 20-21, 30-31 and 2 more ranges, which status --json lists"}
	if got := damagedBytes(ranges); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestABriefStatusListsOnlyDisksWithFaults(t *testing.T) {
	p := terminal.Page{Brief: true}
	Status(&p, raid.Status{State: raid.Degraded, Code: "scode", Width: 4, Parity: 2, CanLose: 1, Disks: []raid.DiskStatus{
		{Path: "/well", State: raid.Online, Serial: "W1"}, {Path: "/noisy", State: raid.Online, IOErrors: 1},
		{Path: "/sick", State: raid.Online, Sick: true}, {Path: "/gone", State: raid.Missing, Model: "Big Disk", Serial: "G1"},
	}}, []string{"/my array"})
	for text, want := range map[string]bool{
		"Big Disk  G1": true, "/well": false, "/noisy": true, "online, sick": true, "MISSING": true, "Online with no errors: 1 disk.": true,
		"degraded, and can lose 1 more disk": true, "sxfs rebuild --onto NEW_DISK '/my array'": true,
	} {
		if strings.Contains(p.String(), text) != want {
			t.Errorf("%q is shown: %v, in\n%s", text, !want, &p)
		}
	}
}
