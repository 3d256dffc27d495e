package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// ClaimOptions says what Claim accepts.
type ClaimOptions struct {
	// Force accepts disks that hold something, if they are not in use.
	Force bool
	// Members are the paths of the disks that the array has already. A new disk
	// may not be the same as, inside or around one, even one that does not exist.
	Members []string
	// IsLabelled reports whether a disk has an sxfs label. It may be nil.
	IsLabelled func(Disk) (bool, error)
	// DryRun makes no directory. The disks must then only be asked for their Space.
	DryRun bool
	// MinSize is the least Space.Size that a disk may have.
	MinSize int64
}

// Claimed is a set of new disks that are open and locked, but not yet changed.
// The caller either closes each disk or calls Abandon.
type Claimed struct {
	Disks []Disk
	// Paths are absolute and clean, with symbolic links not resolved.
	Paths []string
	// Warnings are sentences for the user. Prepare may add to them.
	Warnings []string

	stores      []store
	made        []string        // the directories that Claim made
	partitioned map[string]guid // the devices that Prepare gave a table, with its id
}

// Claim vets paths as new disks, makes the directories among them that do not
// exist yet, and opens them all. After an error nothing has changed.
func Claim(paths []string, options ClaimOptions) (*Claimed, error) {
	fresh, err := locateAll(paths)
	if err != nil {
		return nil, err
	}
	members, err := locateAll(slices.DeleteFunc(slices.Clone(options.Members), isUnreachable))
	if err != nil {
		return nil, err
	}
	if err := checkAllApart(members, fresh); err != nil {
		return nil, err
	}
	c := &Claimed{Warnings: sharingWarnings(members, fresh), stores: make([]store, len(fresh)), partitioned: make(map[string]guid)}
	if err := c.acquire(fresh, options); err != nil {
		return nil, errors.Join(err, c.Abandon())
	}
	for i, p := range fresh {
		c.Disks = append(c.Disks, c.stores[i])
		c.Paths = append(c.Paths, p.path)
	}
	if options.DryRun {
		if err := c.makePrivate(true); err != nil {
			return nil, errors.Join(err, c.Abandon())
		}
	}
	return c, nil
}

func (c *Claimed) makePrivate(dryRun bool) error {
	for _, s := range c.stores {
		warning, err := makePrivate(s, dryRun)
		if err != nil {
			return err
		}
		if warning != "" {
			c.Warnings = append(c.Warnings, warning)
		}
	}
	return nil
}

// isUnreachable reports a member whose path cannot be examined. A disk that has
// failed so badly must not stand in the way of its own replacement.
func isUnreachable(path string) bool {
	_, err := lookUp(path)
	return path == "" || err != nil && !errors.Is(err, ErrAbsent)
}

func locateAll(paths []string) (places []*place, err error) {
	places = make([]*place, len(paths))
	for i, path := range paths {
		places[i], err = locate(path)
		if err != nil {
			return nil, err
		}
	}
	return places, nil
}

func checkAllApart(members, fresh []*place) error {
	for i, p := range fresh {
		for _, member := range members {
			if p.spot == member.spot {
				return fmt.Errorf("%s is the array's disk %s already; name a new disk", p.path, member.path)
			}
		}
		for _, other := range slices.Concat(members, fresh[:i]) {
			if err := p.checkApart(other); err != nil {
				return err
			}
		}
	}
	return nil
}

// acquire makes no directory until every disk has passed.
func (c *Claimed) acquire(places []*place, options ClaimOptions) (err error) {
	for i, p := range places {
		if p.exists() {
			c.stores[i], err = options.openVetted(p)
		} else {
			var space Space
			space, err = options.vetMissing(p.path)
			if options.DryRun {
				c.stores[i] = unmade{space: space}
			}
		}
		if err != nil {
			return err
		}
	}
	for i, p := range places {
		if c.stores[i] == nil {
			c.stores[i], err = c.makeDirectory(p.path)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// unmade stands for a directory that a dry run does not make.
type unmade struct {
	store
	space Space
}

func (u unmade) Space() (Space, error) { return u.space, nil }
func (u unmade) Close() error          { return nil }

func (c *Claimed) makeDirectory(path string) (store, error) {
	if err := os.Mkdir(path, 0o700); err != nil {
		return nil, err
	}
	c.made = append(c.made, path)
	if err := syncParent(path); err != nil {
		return nil, err
	}
	s, err := openStore(path, false)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Prepare makes the disks blank, durably. A directory loses a disk's files and
// nothing else, and gets an empty label file. An image or a device has both ends
// wiped, where signatures and labels lie. An image is also made private, and a whole
// device gets a partition table.
func (c *Claimed) Prepare() error {
	if err := c.makePrivate(false); err != nil {
		return err
	}
	for _, s := range c.stores {
		d, ok := s.(*flat)
		partitions := ok && d.ownsTable()
		if partitions {
			c.partitioned[d.file.path] = d.window.Load().table.disk
		}
		if err := s.blank(); err != nil {
			return err
		}
		if !partitions {
			continue
		}
		if err := d.showPartition(true); err != nil {
			c.Warnings = append(c.Warnings, err.Error())
		}
	}
	return nil
}

// Abandon closes the disks, if they are still open, and removes the directories
// that Claim made, with a disk's files in them. A directory that has come to
// hold anything else stays, and that is an error. A device that Prepare gave a
// partition table is left blank.
func (c *Claimed) Abandon() (err error) {
	for _, s := range c.stores {
		if s != nil {
			err = errors.Join(err, s.Close())
		}
	}
	for _, path := range c.made {
		err = errors.Join(err, removeDirectory(path))
	}
	for path, id := range c.partitioned {
		err = errors.Join(err, removeTable(path, id))
	}
	c.made = nil
	clear(c.partitioned)
	return err
}

// removeTable goes by the table's id, since the path may lead to another device by now.
func removeTable(path string, id guid) error {
	s, err := openStore(path, false)
	if errors.Is(err, ErrAbsent) {
		return nil
	}
	if err != nil {
		return err
	}
	if d, ok := s.(*flat); ok && d.window.Load().table.disk == id {
		err = d.wipeLabels()
		if err == nil {
			err = d.eraseTable()
		}
	}
	return errors.Join(err, s.Close())
}

func removeDirectory(path string) error {
	s, err := openStore(path, true)
	if errors.Is(err, ErrAbsent) {
		return nil
	}
	if err != nil {
		return err
	}
	if d, ok := s.(*directory); ok {
		err = d.removeFiles()
	}
	if err == nil {
		err = pathError("remove", path, retryInterrupted(func() error { return unix.Rmdir(path) }))
	}
	if err == nil {
		err = syncParent(path)
	}
	return errors.Join(err, s.Close())
}

func openParent(path string) (*handle, error) {
	parent := filepath.Dir(path)
	return openAt(unix.AT_FDCWD, parent, parent, unix.O_RDONLY|unix.O_DIRECTORY)
}

func syncParent(path string) error {
	parent, err := openParent(path)
	if err != nil {
		return err
	}
	return errors.Join(parent.syncEntries(), parent.close())
}
