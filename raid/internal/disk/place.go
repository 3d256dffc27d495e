package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// absolute makes path absolute and clean. Unlike filepath.Abs it keeps the
// meaning of ".." after a symbolic link, which is the only kind that it resolves.
func absolute(path string) (string, error) {
	if path == "" {
		return "", errors.New("a disk's path is empty; name a directory, an image file or a block device")
	}
	if !filepath.IsAbs(path) {
		current, err := os.Getwd()
		if err != nil {
			return "", pathError("resolve", path, err)
		}
		path = current + "/" + path
	}
	clean := "/"
	for name := range strings.SplitSeq(path, "/") {
		if name == ".." && isSymlink(clean) {
			target, err := filepath.EvalSymlinks(clean)
			if err != nil {
				return "", pathError("resolve", path, err)
			}
			clean = target
		}
		clean = filepath.Join(clean, name)
	}
	return clean, nil
}

func isSymlink(path string) bool {
	_, err := os.Readlink(path)
	return err == nil
}

// A spot is the same for all names of one thing, even if that does not exist yet.
type spot struct {
	identity        // of the thing, or else of the nearest directory above that exists
	missing  string // the path from that directory down
}

// A place tells where a disk lies.
type place struct {
	path string
	spot spot
	// within is all that holds the disk: directories, devices, and the images
	// behind loop devices.
	within []spot
	// physical is the devices at the bottom of that.
	physical []uint64
}

func (p *place) exists() bool { return p.spot.missing == "" }

func locate(path string) (*place, error) {
	path, err := absolute(path)
	if err != nil {
		return nil, err
	}
	spots, resolved, err := spotsDownTo(path)
	if err != nil {
		return nil, err
	}
	p := &place{path: path, spot: spots[len(spots)-1]}
	p.descend(spots, resolved)
	p.within = slices.DeleteFunc(p.within, func(s spot) bool { return s == p.spot })
	return p, nil
}

// descend notes the spots down to a path, and all that lies under the last.
func (p *place) descend(spots []spot, resolved string) {
	last := spots[len(spots)-1]
	if last.kind == unix.S_IFBLK {
		p.descendDevice(last.device) // where its node lies does not matter
		return
	}
	p.within = append(p.within, spots...)
	p.descendDevice(filesystemDevice(resolved, last.identity))
}

func (p *place) descendDevice(device uint64) {
	s := spot{identity: identity{kind: unix.S_IFBLK, device: device}}
	if slices.Contains(p.within, s) {
		return
	}
	p.within = append(p.within, s)
	if l, ok := loopOf(device); ok {
		if spots, resolved, err := spotsDownTo(l.backingPath); err == nil {
			p.descend(spots, resolved)
			return
		}
	}
	lower := lowerDevices(device)
	if len(lower) == 0 {
		p.physical = append(p.physical, device)
	}
	for _, device := range lower {
		p.descendDevice(device)
	}
}

// spotsDownTo returns the spots from the root down to path, and the resolved
// path of the last of them that exists.
func spotsDownTo(path string) (spots []spot, resolved string, err error) {
	_, err = lookUp(path)
	if errors.Is(err, ErrAbsent) && path != "/" {
		return spotsDownToMissing(path)
	}
	if err != nil {
		return nil, "", err
	}
	resolved, err = filepath.EvalSymlinks(path)
	if err != nil {
		return nil, "", pathError("resolve", path, err)
	}
	for above := resolved; ; above = filepath.Dir(above) {
		id, err := lookUp(above)
		if err != nil {
			return nil, "", err
		}
		spots = slices.Insert(spots, 0, spot{identity: id})
		if above == "/" {
			return spots, resolved, nil
		}
	}
}

func spotsDownToMissing(path string) (spots []spot, resolved string, err error) {
	spots, resolved, err = spotsDownTo(filepath.Dir(path))
	if err != nil {
		return nil, "", err
	}
	s := spots[len(spots)-1]
	s.missing = filepath.Join(s.missing, filepath.Base(path))
	return append(spots, s), resolved, nil
}

// checkApart refuses a new disk that is the same as, inside or around another.
func (p *place) checkApart(other *place) error {
	switch {
	case p.path == other.path:
		return fmt.Errorf("%s is named twice; name each disk once", p.path)
	case p.spot == other.spot:
		return fmt.Errorf("%s is the same disk as %s; name each disk once", p.path, other.path)
	case slices.Contains(p.within, other.spot):
		return fmt.Errorf("%s is inside %s; choose disks that lie apart", p.path, other.path)
	case slices.Contains(other.within, p.spot):
		return fmt.Errorf("%s contains %s; choose disks that lie apart", p.path, other.path)
	}
	return nil
}

// sharingWarnings has a warning for each group of disks on one physical device
// that includes a new one.
func sharingWarnings(members, fresh []*place) []string {
	groups := map[uint64][]string{}
	for _, p := range slices.Concat(members, fresh) {
		for _, device := range p.physical {
			groups[device] = append(groups[device], p.path)
		}
	}
	var warnings []string
	warned := map[string]bool{}
	for _, p := range fresh {
		for _, device := range p.physical {
			group := groups[device]
			last := len(group) - 1
			paths := strings.Join(group[:last], ", ") + " and " + group[last]
			if last == 0 || warned[paths] {
				continue
			}
			warned[paths] = true
			shared := "one filesystem"
			if name := deviceName(device); name != "" {
				shared = "the physical device " + name
			}
			warnings = append(warnings, fmt.Sprintf("%s share %s; if it fails, they are lost together", paths, shared))
		}
	}
	return warnings
}
