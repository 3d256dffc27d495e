// Package scan finds the disks of arrays, and tells which drive a disk is on.
//
// It only reads, and takes no lock. So it sees disks that are in use, and never keeps
// another program from mounting or formatting a device.
package scan

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"sxfs/internal/wait"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
)

// patience lets a sleeping drive spin up.
const patience = 30 * time.Second

// errOverwritten is for a disk that may hold a filesystem by now. Only a user may choose it.
var errOverwritten = errors.New("it was a disk of an array, but another program has written over its start; to use it anyway, mount with a list of the disks")

// A Sighting is a disk with a label.
type Sighting struct {
	Path  string
	Label *label.Label
	Drive label.Drive
	at    location
}

// Look reads the labels at some paths, all at once. A disk that has several of these names is
// returned once. A path that leads to no disk is left out, and one that cannot be read gives an error.
func Look(paths []string) (seen []Sighting, errs []error) { return merge(lookAtAll(paths, patience)) }

// Follow is Look, and looks also at the paths that the labels name. It takes little longer
// than Look, even if a disk hangs under two names.
func Follow(paths []string) (seen []Sighting, errs []error) {
	began := time.Now()
	results, errs := lookAtAll(paths, patience)
	var named []string
	for _, s := range results {
		if s == nil {
			continue
		}
		for _, m := range s.Label.Members {
			if !slices.Contains(paths, m.Path) && !slices.Contains(named, m.Path) {
				named = append(named, m.Path)
			}
		}
	}
	more, moreErrs := lookAtAll(named, max(patience-time.Since(began), patience/10).Round(time.Second))
	return merge(append(results, more...), append(errs, moreErrs...))
}

func lookAtAll(paths []string, limit time.Duration) (results []*Sighting, errs []error) {
	results, errs = make([]*Sighting, len(paths)), make([]error, len(paths))
	var readers sync.WaitGroup
	for i, path := range paths {
		readers.Go(func() {
			var s *Sighting
			errs[i] = wait.Call(limit, path, func() (err error) { s, err = look(path); return err })
			if errs[i] == nil {
				results[i] = s
			}
		})
	}
	readers.Wait()
	return results, errs
}

func merge(results []*Sighting, errs []error) (seen []Sighting, failures []error) {
	for _, s := range results {
		if s == nil {
			continue
		}
		i := slices.IndexFunc(seen, func(other Sighting) bool { return other.at.same(s.at) })
		if i < 0 {
			seen = append(seen, *s)
		} else if s.betterNamed(seen[i]) {
			seen[i] = *s
		}
	}
	return seen, slices.DeleteFunc(errs, func(err error) bool { return err == nil })
}

// betterNamed prefers the name that the disk was last used by, and then a loop device
// to its image, and a whole device to its partition.
func (s Sighting) betterNamed(other Sighting) bool {
	self, _ := s.Label.Member(s.Label.Disk)
	return other.Path != self.Path && (s.Path == self.Path || s.at.rank > other.at.rank)
}

// look returns nil if there is no disk at a path.
func look(path string) (*Sighting, error) {
	r, err := openReader(path)
	if absent(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	found, err := label.Read(r, uint32(min(r.size/disk.SlotSize, math.MaxUint32)))
	if found.Label != nil && err == nil && r.overwritten() {
		err = errOverwritten
	}
	if err := errors.Join(err, r.close()); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if found.Label == nil {
		return nil, nil
	}
	at := machine.locate(path)
	at.offset += r.start
	return &Sighting{Path: path, Label: found.Label, Drive: Describe(path), at: at}, nil
}

// CheckStart fails if another program has written over the start of a labelled disk.
func CheckStart(path string) error {
	r, err := openReader(path)
	if err != nil {
		return err
	}
	if r.overwritten() {
		err = errOverwritten
	}
	return errors.Join(err, r.close())
}

func absent(err error) bool {
	reasons := []error{fs.ErrNotExist, syscall.ENOTDIR, syscall.ENXIO, syscall.ENODEV, syscall.ENOMEDIUM}
	return slices.ContainsFunc(reasons, func(reason error) bool { return errors.Is(err, reason) })
}

func isDevice(info os.FileInfo) bool { return info.Mode().Type() == fs.ModeDevice }
