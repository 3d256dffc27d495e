package fs

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"sxfs/raid"
)

// Both ends of the requests that move data between disks.

// Rebuild runs a rebuild as [Client.Scrub] runs a scrub.
func (c *Client) Rebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandRebuild, Onto: onto}, progress)
}

// ForceRebuild is Rebuild, but accepts new disks that hold something already.
func (c *Client) ForceRebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandRebuild, Onto: onto, Add: raid.AddOptions{Force: true}}, progress)
}

// AddDisks runs [raid.Array.AddDisks] as [Client.Scrub] runs a scrub.
func (c *Client) AddDisks(ctx context.Context, paths []string, o raid.AddOptions, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandAdd, Onto: paths, Add: o}, progress)
}

// RemoveDisk runs [raid.Array.RemoveDisk] as [Client.Scrub] runs a scrub.
func (c *Client) RemoveDisk(ctx context.Context, name string, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandRemove, Old: name}, progress)
}

// ReplaceDisk runs [raid.Array.ReplaceDisk] as [Client.Scrub] runs a scrub.
func (c *Client) ReplaceDisk(ctx context.Context, name, path string, o raid.AddOptions, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandReplace, Old: name, Onto: []string{path}, Add: o}, progress)
}

// Reshape runs [raid.Array.Reshape] as [Client.Scrub] runs a scrub.
func (c *Client) Reshape(ctx context.Context, o raid.ReshapeOptions, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return c.move(ctx, request{Command: commandReshape, Reshape: o}, progress)
}

// PlanReshape is [raid.Array.PlanReshape] in the mount's process.
func (c *Client) PlanReshape(o raid.ReshapeOptions) (raid.Created, error) {
	last, err := c.call(context.Background(), request{Command: commandPlanReshape, Reshape: o}, nil)
	return last.Planned, err
}

// Cancel is [raid.Array.Cancel] in the mount's process.
func (c *Client) Cancel() error { return c.tell(commandCancel) }

func (c *Client) move(ctx context.Context, req request, progress func(raid.Progress)) (raid.RebuildReport, error) {
	last, err := c.call(ctx, req, progress)
	return last.Rebuild, err
}

func (a *admin) move(req request, progress func(raid.Progress)) (raid.RebuildReport, error) {
	switch req.Command {
	case commandAdd:
		return a.array.AddDisks(a.jobs, req.Onto, req.Add, progress)
	case commandRemove:
		return a.array.RemoveDisk(a.jobs, req.Old, progress)
	case commandReplace:
		if len(req.Onto) != 1 {
			return raid.RebuildReport{}, errors.New("bad request: a replacement takes one new disk")
		}
		return a.array.ReplaceDisk(a.jobs, req.Old, req.Onto[0], req.Add, progress)
	case commandReshape:
		return a.array.Reshape(a.jobs, req.Reshape, progress)
	}
	if req.Add.Force {
		return a.array.ForceRebuild(a.jobs, req.Onto, progress)
	}
	return a.array.Rebuild(a.jobs, req.Onto, progress)
}

// checkDisks refuses paths that lead into the filesystem itself.
func (a *admin) checkDisks(req request) error {
	mounts, err := mountsOf(a.name)
	if err != nil {
		return err
	}
	paths := slices.Clone(req.Onto)
	if filepath.IsAbs(req.Old) { // and so not an id
		paths = append(paths, req.Old)
	}
	for _, path := range paths {
		if !filepath.IsAbs(path) {
			return fmt.Errorf("disk %s is not an absolute path", path)
		}
		for _, m := range mounts {
			if err := checkApart(path, m.Mountpoint); err != nil {
				return err
			}
		}
	}
	return nil
}
