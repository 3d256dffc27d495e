package members

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
)

const (
	// MaxDisks is the most that an array can have.
	MaxDisks    = 64
	minDiskSize = 64 << 20
)

// CheckSize refuses a cap on a disk's size that is too small. 0 is no cap.
func CheckSize(size int64) error {
	if size != 0 && size < minDiskSize {
		return fmt.Errorf("a disk's size must be at least %s, not %s", humanize.IBytes(minDiskSize), humanize.IBytes(uint64(max(0, size))))
	}
	return nil
}

// Claim vets new disks, and makes them blank if all pass, and accept, if given, agrees.
func Claim(h *host.Host, paths []string, directorySize int64, o disk.ClaimOptions, accept func([]ledger.NewDisk) error) (*disk.Claimed, []ledger.NewDisk, error) {
	o.MinSize = minDiskSize
	o.IsLabelled = func(d disk.Disk) (bool, error) {
		found, _, err := ledger.ReadLabel(d)
		if errors.Is(err, label.ErrUnsupported) {
			return true, nil
		}
		return found.Label != nil, err
	}
	claimed, err := h.Claim(paths, o)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; nothing was changed", err)
	}
	var disks []ledger.NewDisk
	for i, d := range claimed.Disks {
		space, err := d.Space()
		if err != nil {
			return nil, nil, errors.Join(err, claimed.Abandon())
		}
		if space.Directory {
			space.Size = cmp.Or(directorySize, space.Size)
		}
		disks = append(disks, ledger.NewDisk{
			Path: claimed.Paths[i], Disk: d, Slots: ledger.SlotsIn(space.Size),
			Space: space, Capped: space.Directory && directorySize != 0,
		})
	}
	if accept != nil {
		if err := accept(disks); err != nil {
			return nil, nil, errors.Join(err, claimed.Abandon())
		}
	}
	if o.DryRun {
		return claimed, disks, nil
	}
	err = claimed.Prepare()
	for i, d := range disks {
		if err == nil {
			err = d.Prepare()
			disks[i].Drive = ledger.DriveAt(h, d.Path) // only now does a directory have its files
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, claimed.Abandon())
	}
	return claimed, disks, nil
}
