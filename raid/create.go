package raid

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/compress"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
)

const maxDefaultWidth = 32

// CreateOptions describe a new array. Zero values choose the defaults.
type CreateOptions struct {
	// Name may be empty. See CheckName.
	Name          string
	Parity, Width int
	Code          string
	// WordSize is two-tone's unit of shifting, 64 or 4096. It implies that code.
	WordSize int
	// DiskSize caps the size of each disk that is a directory.
	DiskSize int64
	Spares   []string
	// Compression may be empty. See CheckCompression.
	Compression string
	// Key, unless nil, has the array encrypted, and is its first key.
	Key *Key
	// Force accepts disks that hold something already.
	Force bool
	// DryRun stops before anything is changed. UsableBytes is then an estimate.
	DryRun bool
	// Host is nil but in tests; see package raidtest.
	Host *host.Host
}

// Created says what Create chose.
type Created struct {
	ID            string // empty unless an array was made
	Code          string
	Width, Parity int
	UsableBytes   int64
	Warnings      []string
}

// Create makes an array with an empty filesystem. If it refuses the layout or
// any of the disks, it has changed nothing.
func Create(paths []string, o CreateOptions) (Created, error) {
	if err := CheckName(o.Name); err != nil && o.Name != "" {
		return Created{}, err
	}
	setting, err := compress.Parse(cmp.Or(o.Compression, compress.None))
	if err != nil {
		return Created{}, err
	}
	o.Compression = labelled(setting)
	g, err := o.geometry(len(paths))
	if err != nil {
		return Created{}, fmt.Errorf("%w: %w", ErrBadLayout, err)
	}
	h := cmp.Or(o.Host, host.Real())
	if h.Small() {
		g = stripe.Shrink(g)
	}
	if o.Key != nil {
		g = stripe.Encrypted(g)
	}
	claimed, disks, err := members.Claim(h, slices.Concat(paths, o.Spares), o.DiskSize, disk.ClaimOptions{Force: o.Force, DryRun: o.DryRun}, nil)
	if err != nil {
		return Created{}, err
	}
	if o.DryRun {
		var rooms []pool.Room
		for _, d := range disks[:len(paths)] {
			rooms = append(rooms, ledger.FirstRoom(d))
		}
		created, err := describe(g, rooms)
		created.Warnings = slices.Concat(claimed.Warnings, created.Warnings)
		return created, errors.Join(err, claimed.Abandon())
	}
	for i := range disks {
		disks[i].Spare = i >= len(paths)
	}
	created, err := format(h, disks, g, o)
	if err != nil {
		// Leave no half-made array behind, which a second try would refuse.
		return Created{}, errors.Join(fmt.Errorf("%w; no array was made", err), claimed.Abandon())
	}
	created.Warnings = slices.Concat(claimed.Warnings, created.Warnings)
	return created, nil
}

func (o CreateOptions) geometry(disks int) (metadata.Geometry, error) {
	switch {
	case disks < 2:
		return metadata.Geometry{}, fmt.Errorf("an array needs at least 2 disks, not %d", disks)
	case disks+len(o.Spares) > members.MaxDisks:
		return metadata.Geometry{}, fmt.Errorf("an array can have at most %d disks, not %d", members.MaxDisks, disks+len(o.Spares))
	case o.Width > disks:
		return metadata.Geometry{}, fmt.Errorf("width %d needs at least that many disks: name more disks, or use a width of 2 to %d", o.Width, disks)
	}
	if err := members.CheckSize(o.DiskSize); err != nil {
		return metadata.Geometry{}, err
	}
	width := cmp.Or(o.Width, min(disks, maxDefaultWidth))
	if o.WordSize != 0 {
		o.Code = cmp.Or(o.Code, "twotone")
	}
	g, err := stripe.Choose(o.Code, width, cmp.Or(o.Parity, min(2, width-1)))
	if err != nil {
		return g, err
	}
	return stripe.WithWordSize(g, o.WordSize)
}

// format writes a new array to blank disks, and closes them.
func format(h *host.Host, disks []ledger.NewDisk, g metadata.Geometry, o CreateOptions) (Created, error) {
	now := h.Date()
	root := metadata.Inode{
		Mode: syscall.S_IFDIR | 0o755, Links: 2, Parent: metadata.Root,
		UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()),
		Accessed: now, Modified: now, Changed: now, Born: now,
	}
	l, err := commit.Format(h, disks, g, o.DiskSize, o.Key, root)
	if err == nil && o.Name != "" {
		err = l.Rename(o.Name)
	}
	if err == nil && o.Compression != "" {
		_, err = l.SetCompression(o.Compression)
	}
	var created Created
	if err == nil {
		l.Pool.Tend(false)
		created, err = describe(g, l.Pool.RoomList(false))
		created.ID = l.Published().Array.String()
	}
	return created, errors.Join(err, l.Pool.Close())
}

// describe says what empty disks hold in a geometry.
func describe(g metadata.Geometry, rooms []pool.Room) (Created, error) {
	layout, err := stripe.LayoutOf(g)
	if err != nil {
		return Created{}, err
	}
	created := Created{Code: stripe.CodeName(g), Width: int(g.Width), Parity: int(g.Parity)}
	created.UsableBytes = pool.Fit(rooms, created.Width) * int64(layout.Capacity)
	_, created.Warnings = space.Stranded(rooms, g)
	return created, nil
}
