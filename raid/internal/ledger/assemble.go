package ledger

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/scan"
)

// A Candidate is a disk that may belong to an array.
type Candidate struct {
	Path string
	Disk disk.Disk // nil if it could not be opened
	label.Found
	Drive label.Drive
	space disk.Space
	Err   error // why it has no label
}

// ErrNoArray means that no disk has a label.
var ErrNoArray = errors.New("not an sxfs array")

// ErrUnlabelled means that something is there, but no disk of the array.
var ErrUnlabelled = errors.New("it has no sxfs label")

// SlotsIn is the number of slots in a disk of a size.
func SlotsIn(size int64) uint32 { return uint32(min(size/disk.SlotSize, label.MaxSlots)) }

// ReadLabel reads the label of a disk that is not a member yet.
func ReadLabel(d disk.Disk) (label.Found, disk.Space, error) {
	space, err := d.Space()
	if err != nil {
		return label.Found{}, space, err
	}
	slots := SlotsIn(space.Size)
	if space.Directory {
		slots = math.MaxUint32 // it may have been moved to a smaller filesystem
	}
	found, err := label.Read(d, slots)
	return found, space, err
}

// Matched, unless nil, tells whether a path came from a glob or a search, so that no user has
// chosen it. A disk there is left alone if another program has written over its start.
type Matched func(path string) bool

// Examine opens a disk and reads its label, unless that takes too long. The
// caller must Close the result.
func (matched Matched) Examine(h *host.Host, path string, readOnly bool, limit time.Duration) *Candidate {
	result := make(chan *Candidate, 1)
	if h.Within(limit, func() { result <- matched.examine(h, path, readOnly) }) {
		return <-result
	}
	go func() {
		if err := (<-result).Close(); err != nil {
			h.Log.Warn("closing a disk that was too slow", "disk", path, "error", err)
		}
	}()
	return &Candidate{Path: path, Err: fmt.Errorf("%s has not answered for %v", path, limit)}
}

func (matched Matched) examine(h *host.Host, path string, readOnly bool) *Candidate {
	c := &Candidate{Path: path}
	c.Path, c.Err = filepath.Abs(path)
	if c.Err != nil {
		return c
	}
	c.Disk, c.Err = h.Open(c.Path, readOnly)
	if c.Err != nil {
		c.Disk = nil
		return c
	}
	c.Found, c.space, c.Err = ReadLabel(c.Disk)
	if c.Err == nil && c.Label == nil {
		c.Err = ErrUnlabelled
	}
	if c.Err == nil && !c.Intact() && matched != nil && matched(c.Path) {
		c.Err = scan.CheckStart(c.Path)
	}
	if c.Err != nil {
		c.Label, c.Err = nil, fmt.Errorf("%s: %w", c.Path, c.Err)
	} else {
		c.Drive = DriveAt(h, c.Path)
	}
	return c
}

// Intact tells whether a labelled disk shows no sign of another program's use.
func (c *Candidate) Intact() bool { return !slices.Contains(c.Bad, 0) && !disk.MayBeShared(c.Disk) }

// DriveAt tells what the disk at a path is kept on.
func DriveAt(h *host.Host, path string) label.Drive {
	if h.Script != nil {
		return label.Drive{}
	}
	return scan.Describe(path)
}

// Close closes the disk, unless a ledger has taken it over.
func (c *Candidate) Close() error {
	if c.Disk == nil {
		return nil
	}
	return c.Disk.Close()
}

// Assemble finds an array's current state from the labels of some disks. It
// writes nothing. The caller must close the ledger's Pool.
func Assemble(h *host.Host, paths []string, readOnly bool, limit time.Duration) (*Ledger, error) {
	return Matched(nil).Assemble(h, paths, nil, readOnly, limit)
}

// Assemble is like the function of that name. It takes a key if, and only if, the array is encrypted.
func (matched Matched) Assemble(h *host.Host, paths []string, key *crypt.Key, readOnly bool, limit time.Duration) (l *Ledger, err error) {
	log := h.Log
	paths = withoutAliases(h, paths)
	candidates := make([]*Candidate, len(paths))
	indexes := make([]int, len(paths))
	for i := range indexes {
		indexes[i] = i
	}
	host.All(h, indexes, func(i int) { candidates[i] = matched.Examine(h, paths[i], readOnly, limit) })
	defer func() {
		for _, c := range candidates {
			if err := c.Close(); err != nil {
				log.Warn("closing a disk that is not used", "disk", c.Path, "error", err)
			}
		}
	}()

	if err := checkDistinct(candidates); err != nil {
		return nil, err
	}
	labelled, err := sift(candidates, log)
	if err != nil {
		return nil, err
	}
	master, labelled, err := unlock(h, labelled, key)
	if err != nil {
		return nil, err
	}
	current, err := elect(labelled)
	if err != nil {
		return nil, err
	}
	doubtCopies(h, current, labelled)
	l = newLedger(current.State, h)
	l.master = master
	for _, c := range candidates {
		l.NoteAttempt(c.Path, c.Err)
	}
	for _, record := range current.Members {
		m := l.addMember(record, nil)
		if i := slices.IndexFunc(labelled, func(c *Candidate) bool { return c.Label.Disk == m.ID }); i >= 0 {
			older := labelled[i].Label.Generation != current.Generation || labelled[i].Label.Epoch().ID != current.Epoch().ID
			if err := l.attach(m, labelled[i], older || current.Resume == nil); err != nil {
				log.Warn("disk left out", "disk", labelled[i].Path, "error", err)
				l.NoteAttempt(labelled[i].Path, err)
			} else {
				m.Leaving.Store(m.Removing.Load())
				l.lagging = l.lagging || older || labelled[i].Wiped || record.SuspectFrom != 0
			}
		}
	}
	for _, c := range labelled {
		l.state.Generation = max(l.state.Generation, c.Label.Generation)
		l.lastEpoch = max(l.lastEpoch, c.Label.Epoch().Number)
		if _, isMember := current.Member(c.Label.Disk); !isMember {
			log.Warn("disk left out: it is no longer a member", "disk", c.Path)
		}
	}
	for _, place := range slices.Concat(current.Checkpoint.Places(), current.Journal.Places()) {
		if err := l.Pool.Claim(place, pool.ForLog); err != nil {
			return nil, errors.Join(err, l.Pool.Close())
		}
	}
	return l, nil
}

// checkDistinct explains a disk that is busy because it was named twice.
func checkDistinct(candidates []*Candidate) error {
	for _, busy := range candidates {
		for _, held := range candidates {
			if errors.Is(busy.Err, disk.ErrBusy) && held.Disk != nil && SameFile(busy.Path, held.Path) {
				return fmt.Errorf("%s and %s are the same disk; name it once", held.Path, busy.Path)
			}
		}
	}
	return nil
}

// SameFile tells whether two paths lead to one file or device.
func SameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return a == b || firstErr == nil && secondErr == nil && (os.SameFile(first, second) || sameDevice(a, b))
}

// sift returns the disks that have labels. A disk that is gone or broken is
// just missing, but one that merely cannot be had is a reason to stop.
func sift(candidates []*Candidate, log *slog.Logger) (labelled []*Candidate, err error) {
	var reasons, obstacles []string
	for _, c := range candidates {
		switch {
		case c.Err == nil:
			labelled = append(labelled, c)
		case errors.Is(c.Err, disk.ErrBusy):
			return nil, fmt.Errorf("%w; if the array is mounted already, sxfs status shows where", c.Err)
		case errors.Is(c.Err, fs.ErrPermission), errors.Is(c.Err, label.ErrUnsupported):
			return nil, c.Err
		case isObstacle(c.Err):
			obstacles = append(obstacles, cannotUse(c.Path, reason(c.Path, c.Err)))
		default:
			reasons = append(reasons, c.Err.Error())
		}
	}
	switch {
	case len(labelled) > 0:
		for _, reason := range slices.Concat(obstacles, reasons) {
			log.Warn("disk left out", "error", reason)
		}
		return labelled, nil
	case len(obstacles) > 0 && len(candidates) > 1:
		return nil, fmt.Errorf("%w: %s", ErrTooFewDisks, strings.Join(slices.Concat(obstacles, reasons), "; "))
	case len(obstacles) > 0:
		return nil, errors.New(obstacles[0])
	case len(candidates) > 1:
		return nil, fmt.Errorf("%w: %w: %s", ErrTooFewDisks, ErrNoArray, strings.Join(reasons, "; "))
	}
	return nil, fmt.Errorf("%w: %s", ErrNoArray, strings.Join(reasons, "; "))
}

// checkOneArray fails unless some disks are different members of one array.
func checkOneArray(labelled []*Candidate) error {
	for i, c := range labelled {
		for _, other := range labelled[:i] {
			if other.Label.Array != c.Label.Array {
				return fmt.Errorf("%s and %s belong to different arrays; name the disks of only one array, or use --array", other.Path, c.Path)
			}
			if other.Label.Disk == c.Label.Disk {
				return fmt.Errorf("%s and %s are copies of one disk; leave one out", other.Path, c.Path)
			}
		}
	}
	return nil
}

func elect(labelled []*Candidate) (*label.Label, error) {
	if err := checkOneArray(labelled); err != nil {
		return nil, err
	}
	var labels []*label.Label
	for _, c := range labelled {
		labels = append(labels, c.Label)
	}
	current, forked := label.Elect(labels)
	if len(forked) == 0 {
		return current, nil
	}
	var ours, theirs []string
	for _, c := range labelled {
		if slices.Contains(forked, c.Label) {
			theirs = append(theirs, c.Path)
		} else {
			ours = append(ours, c.Path)
		}
	}
	return nil, ForkError(ours, theirs)
}

// ForkError is for two groups of an array's disks that cannot be used together.
func ForkError(ours, theirs []string) error {
	return fmt.Errorf("two groups of disks were written apart from each other, and now hold different histories: (%s) and (%s); "+
		"nothing was changed; name only the group whose changes you want to keep", strings.Join(ours, ", "), strings.Join(theirs, ", "))
}

// addMember adds a member, online if it is given a disk.
func (l *Ledger) addMember(record label.Member, d disk.Disk) *pool.Member {
	m := l.Pool.Add(record.Number, record.ID, record.Path, record.Slots, label.Slots(record.Slots))
	m.Capped.Store(record.Capped)
	m.Leaving.Store(record.Leaving)
	m.Removing.Store(record.Removing)
	m.SuspectFrom.Store(record.SuspectFrom)
	m.IOErrors.Store(record.IOErrors)
	m.ChecksumErrors.Store(record.ChecksumErrors)
	l.lastSeen[m] = record.LastEpoch
	l.setDrive(m, record.Drive)
	if d != nil {
		m.Attach(record.Path, d)
	}
	m.Spare.Store(record.Spare)
	return m
}

// attach brings a member online. If its label is behind, what it was given
// since that label is suspect until it has been verified.
func (l *Ledger) attach(m *pool.Member, c *Candidate, behind bool) error {
	if !c.space.Directory && SlotsIn(c.space.Size) < m.Slots() {
		return fmt.Errorf("it has shrunk to %d bytes", c.space.Size)
	}
	if err := disk.Confine(c.Disk, int64(m.Slots())*disk.SlotSize); err != nil {
		l.host.Log.Warn("a disk's partition table cannot be used", "disk", c.Path, "error", err)
	}
	from := c.Label.Tail.Record + 1
	if c.Wiped {
		from = 1
	}
	if behind || c.Wiped {
		m.Doubt(from)
	}
	if !behind { // otherwise a crash may have torn them
		m.ChecksumErrors.Add(int64(len(c.Bad)))
		l.badLabels += int64(len(c.Bad))
	}
	l.weak[m] = slices.Concat(c.Bad, c.Stale)
	l.setDrive(m, c.Drive)
	l.NoteAttempt(c.Path, nil)
	m.Attach(c.Path, c.Disk)
	c.Disk = nil
	return nil
}
