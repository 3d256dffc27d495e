package main

import (
	"errors"
	"fmt"
	iofs "io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/urfave/cli/v2"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

func defragCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:      "defrag",
		Usage:     "defragment files, and bring them to the present compression",
		ArgsUsage: "PATH...",
		Flags:     []cli.Flag{jsonFlag()},
		Action:    func(c *cli.Context) error { return defrag(c, out) },
	}
}

type defragResult struct {
	Files      int64 `json:"files"`
	Rewritten  int64 `json:"rewritten"`
	BytesMoved int64 `json:"bytes_moved"`
}

func defrag(c *cli.Context, out *terminal.Console) error {
	if c.NArg() == 0 {
		return usageError(c, "name a file or a directory in a mounted array")
	}
	var result defragResult
	var errs []error
	for _, path := range c.Args().Slice() {
		errs = append(errs, result.addTree(c, out, path))
	}
	if err := errors.Join(errs...); err != nil && result.Files == 0 {
		return err
	}
	out.Result(result, func(p *terminal.Page) {
		p.Line("Checked %s, and defragmented %d by moving %s.", human.Count(result.Files, "file"), result.Rewritten, human.Size(result.BytesMoved))
	})
	return errors.Join(errs...)
}

// addTree defragments a file, or all that is under a directory on the same filesystem.
// It goes on past a file that cannot be read, but not past an array that takes no changes.
func (r *defragResult) addTree(c *cli.Context, out *terminal.Console, path string) error {
	root, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	mount, device, err := fs.FindOwner(root)
	if err != nil {
		return err
	}
	var skipped []error
	err = filepath.WalkDir(root, func(path string, entry iofs.DirEntry, err error) error {
		var info iofs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err != nil {
			if !errors.Is(err, os.ErrNotExist) { // it may have been deleted meanwhile
				skipped = append(skipped, err)
			}
			return nil
		}
		stat := info.Sys().(*syscall.Stat_t)
		switch {
		case stat.Dev != device && info.IsDir():
			return filepath.SkipDir
		case stat.Dev != device || !info.Mode().IsRegular():
			return nil
		}
		err = r.addFile(c, out, mount, path, stat)
		if errors.Is(err, raid.ErrDataLost) {
			skipped, err = append(skipped, err), nil
		}
		return err
	})
	return errors.Join(append(skipped, err)...)
}

func (r *defragResult) addFile(c *cli.Context, out *terminal.Console, mount *fs.Client, path string, stat *syscall.Stat_t) error {
	r.Files++
	noted := false
	for from, more := int64(0), stat.Size > 0; more; more = from > 0 {
		step, err := mount.Defragment(c.Context, stat.Ino, from)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		from, r.BytesMoved = step.Next, r.BytesMoved+step.BytesMoved
		if step.BytesMoved > 0 && !noted {
			out.Note("defragmenting %s", path)
			r.Rewritten, noted = r.Rewritten+1, true
		}
	}
	return nil
}
