package raid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"sxfs/raid/internal/members"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

var errCancelled = errors.New("the job was cancelled; no data was lost")

// change sets a change up, and waits until it is carried out. setUp returns warnings,
// and achieved tells whether the plan did what was asked.
func (a *Array) change(ctx context.Context, progress func(Progress), setUp func() ([]string, error), achieved func() bool) (RebuildReport, error) {
	warnings, err := a.jobs.SetUp(setUp)
	if err != nil {
		return RebuildReport{DamagedFiles: []string{}, Warnings: append([]string{}, warnings...)}, err
	}
	stats, err := a.jobs.AwaitPlan(ctx, forward(progress))
	report, err := a.report(stats, warnings, err)
	switch {
	case err != nil || achieved():
		return report, err
	case len(report.DamagedFiles) > 0:
		return report, fmt.Errorf("%w: the damaged files cannot be moved; delete or restore them, and run this again", ErrDataLost)
	}
	return report, errCancelled
}

// AddOptions describe new disks.
type AddOptions struct {
	Spare bool
	// DiskSize caps each disk that is a directory. The default is the array's cap, if any.
	DiskSize int64
	// Force accepts disks that hold something already.
	Force bool
}

// AddDisks makes new disks members, and moves to them as many strips as it takes
// for all their room to be usable. progress may be nil.
//
// Like RemoveDisk, ReplaceDisk and Reshape, it leaves its work to go on in the
// background if ctx ends, or the array is closed and opened again.
func (a *Array) AddDisks(ctx context.Context, paths []string, o AddOptions, progress func(Progress)) (RebuildReport, error) {
	return a.change(ctx, progress, func() ([]string, error) { return a.members.Add(paths, members.AddOptions(o)) }, func() bool { return true })
}

// RemoveDisk moves everything off a disk, and releases it. The disk is named by
// its path, or by its id or the start of that. progress may be nil.
func (a *Array) RemoveDisk(ctx context.Context, name string, progress func(Progress)) (RebuildReport, error) {
	return a.release(ctx, name, progress, func(old *pool.Member) ([]string, error) { return nil, a.members.Remove(old) })
}

// ReplaceDisk is RemoveDisk with another disk to take its place, which may be a
// spare. Strips are copied while the old disk works, and rebuilt where it does not.
func (a *Array) ReplaceDisk(ctx context.Context, name, path string, o AddOptions, progress func(Progress)) (RebuildReport, error) {
	return a.release(ctx, name, progress, func(old *pool.Member) ([]string, error) { return a.members.Replace(old, path, members.AddOptions(o)) })
}

func (a *Array) release(ctx context.Context, name string, progress func(Progress), setUp func(old *pool.Member) ([]string, error)) (RebuildReport, error) {
	var old *pool.Member
	return a.change(ctx, progress, func() (warnings []string, err error) {
		old, err = a.members.Find(name)
		if err != nil {
			return nil, err
		}
		return setUp(old)
	}, func() bool { return !slices.Contains(a.pool.Members(), old) })
}

// ReshapeOptions describe a new geometry. A zero Parity or Width keeps the present
// one. With no Code, the best for a new parity or width is chosen.
type ReshapeOptions struct {
	Parity, Width int
	Code          string
}

// Reshape gives new stripes another geometry, and rewrites the old ones in it.
// progress may be nil.
func (a *Array) Reshape(ctx context.Context, o ReshapeOptions, progress func(Progress)) (RebuildReport, error) {
	var target *stripe.Layout
	return a.change(ctx, progress, func() (warnings []string, err error) {
		target, err = a.targetLayout(o)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadLayout, err)
		}
		return a.jobs.BeginReshape(ctx, target)
	}, func() bool { return a.catalog.Layout() == target && a.catalog.Count(a.catalog.Outdated) == 0 })
}

// PlanReshape says what Reshape would make of the array, or why it would refuse.
func (a *Array) PlanReshape(o ReshapeOptions) (Created, error) {
	target, err := a.targetLayout(o)
	if err != nil {
		return Created{}, fmt.Errorf("%w: %w", ErrBadLayout, err)
	}
	var planned Created
	_, err = a.jobs.SetUp(func() ([]string, error) {
		rooms, err := a.members.CheckLayout(target)
		if err == nil {
			planned, err = describe(target.Geometry, rooms)
		}
		return nil, err
	})
	return planned, err
}

func (a *Array) targetLayout(o ReshapeOptions) (*stripe.Layout, error) {
	now := a.catalog.Layout()
	width, parity := cmp.Or(o.Width, now.Width()), cmp.Or(o.Parity, now.Parity())
	if o.Code == "" && width == now.Width() && parity == now.Parity() {
		return now, nil
	}
	g, err := stripe.Choose(o.Code, width, parity)
	if err != nil {
		return nil, err
	}
	if a.host.Small() {
		g = stripe.Shrink(g)
	}
	if now.Encrypted() {
		g = stripe.Encrypted(g)
	}
	return stripe.LayoutOf(g)
}

// Cancel gives up all removing, replacing, reshaping and balancing. What has been
// moved stays where it is, disks that have joined stay, and new stripes keep the
// new geometry.
func (a *Array) Cancel() error { return a.jobs.Cancel() }
