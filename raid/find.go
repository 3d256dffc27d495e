package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/scan"
)

// Found is an array, as far as the labels of the disks that were seen tell.
type Found struct {
	ID, Name string
	// State is Healthy if all disks are there, and none is known to be behind.
	State State
	// Disks has each member, and each further copy of one. It does not say how full they are.
	Disks []DiskStatus
	// Paths are those to open the array with.
	Paths []string
	// Awaited are the last paths of the disks that hold data, and were not seen.
	Awaited []string
	// Encrypted is set if any of the labels says so.
	Encrypted bool
	// Refusal, unless nil, is why Open must not be given Paths.
	Refusal error

	current *label.Label
	doubted int // the members that are absent or behind
}

// UsualPaths lists where disks are looked for if nothing else is said: the block devices,
// and sxfs in the top directory of each local filesystem.
func UsualPaths() ([]string, error) { return scan.UsualPaths() }

// Find reads the labels at some paths, and with follow also at the paths that those labels
// name. It writes nothing and takes no lock. It returns an error for each path that it cannot read.
func Find(paths []string, follow bool) (arrays []Found, unread []error) {
	look := scan.Look
	if follow {
		look = scan.Follow
	}
	seen, unread := look(distinct(paths))
	byArray := make(map[string][]scan.Sighting)
	for _, s := range seen {
		byArray[s.Label.Array.String()] = append(byArray[s.Label.Array.String()], s)
	}
	newer := slices.IndexFunc(unread, func(err error) bool { return errors.Is(err, label.ErrUnsupported) })
	for _, disks := range byArray {
		found := summarize(disks)
		if newer >= 0 && len(found.Awaited) > 0 { // that disk may be one of these, and know more
			found.Refusal = cmp.Or(found.Refusal, unread[newer])
		}
		arrays = append(arrays, found)
	}
	slices.SortFunc(arrays, func(a, b Found) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return arrays, unread
}

func distinct(paths []string) (once []string) {
	for _, path := range paths {
		if !slices.Contains(once, path) {
			once = append(once, path)
		}
	}
	return once
}

// summarize describes an array from some of its disks.
func summarize(seen []scan.Sighting) Found {
	var labels []*label.Label
	for _, s := range seen {
		labels = append(labels, s.Label)
	}
	current, forked := label.Elect(labels)
	f := Found{ID: current.Array.String(), Name: current.Name, State: Healthy, current: current}
	f.Encrypted = slices.ContainsFunc(labels, func(l *label.Label) bool { return l.Has(label.Encryption) })
	var copied []string
	working := 0
	for _, m := range current.Members {
		copies := slices.DeleteFunc(slices.Clone(seen), func(s scan.Sighting) bool { return s.Label.Disk != m.ID })
		var paths []string
		for _, s := range copies {
			paths, f.Disks = append(paths, s.Path), append(f.Disks, statusOfRecord(m, s.Path, s.Drive, Online))
			// A crash may leave a label one publication behind.
			behind := !slices.Contains(current.Online, int(m.Number)) || s.Label.Generation+1 < current.Generation
			if !m.Spare && (behind || m.SuspectFrom != 0) {
				f.State, f.doubted = Degraded, f.doubted+1
			}
		}
		f.Paths = append(f.Paths, paths...)
		switch {
		case len(copies) > 1:
			copied = append(copied, strings.Join(paths, " and "))
		case len(copies) == 0:
			f.Disks = append(f.Disks, statusOfRecord(m, m.Path, m.Drive, Missing))
		}
		switch {
		case m.Spare:
		case len(copies) > 0:
			working++
		case m.Leaving && !m.Removing: // it is being rebuilt elsewhere
			f.State, f.doubted = Degraded, f.doubted+1
		default:
			f.State, f.doubted, f.Awaited = Degraded, f.doubted+1, append(f.Awaited, m.Path)
		}
	}
	if g := current.Geometry; max(len(f.Awaited), int(g.Width)-working) > int(g.Parity) {
		f.State = Failed
	}
	if len(copied) > 0 {
		f.Refusal = fmt.Errorf("some disks exist more than once, as after a clone: %s", strings.Join(copied, "; "))
	} else if len(forked) > 0 {
		f.Refusal = forkError(seen, forked)
	}
	return f
}

func forkError(seen []scan.Sighting, forked []*label.Label) error {
	sides := make(map[bool][]string)
	for _, s := range seen {
		apart := slices.Contains(forked, s.Label)
		sides[apart] = append(sides[apart], s.Path)
	}
	return ledger.ForkError(sides[false], sides[true])
}

func statusOfRecord(m label.Member, path string, drive label.Drive, state DiskState) DiskStatus {
	if m.Spare && state == Online {
		state = Spare
	}
	return DiskStatus{
		ID: m.ID.String(), Path: path, State: state, Leaving: m.Leaving, Model: drive.Model, Serial: drive.Serial,
		SizeBytes: int64(m.Slots) * disk.SlotSize, IOErrors: m.IOErrors, ChecksumErrors: m.ChecksumErrors,
	}
}
