// Package ledger keeps an array's history on its disks: the labels, the journal
// and the checkpoint. It knows nothing of what the records mean.
//
// Two rules give it its shape. A record is acknowledged only once it is on
// every mirror that the published labels list. And a slot of a log is freed only
// once labels that no longer list it are published.
package ledger

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
)

// ErrTooFewDisks means that more disks are gone than the array can lose.
var ErrTooFewDisks = errors.New("too few disks")

// A Ledger is not safe for concurrent use, but for the methods that say so.
type Ledger struct {
	Pool   *pool.Pool
	host   *host.Host
	master *crypt.Master // nil unless the array is encrypted

	state        label.State // what the next publication will say
	published    atomic.Pointer[label.State]
	acknowledged atomic.Pointer[journal.Position] // state.Tail
	unpublished  bool                             // state has changed in a way that appending depends on
	dropped      []metadata.Place                 // to free after the next publication
	weak         map[*pool.Member][]uint32        // the label copies to write first
	weakMu       sync.Mutex
	lastSeen     map[*pool.Member]uint64 // in which epoch
	lastEpoch    uint64                  // the highest number on any label
	returns      int                     // counts the disks that were taken back
	lagging      bool                    // a disk was suspect at the mount, and not just for a crash
	smallRecords int                     // how many of the last ones were
	primedTo     uint64                  // the block up to which the journal has been primed
	failed       attempt                 // the last Append, unless it succeeded
	badLabels    int64                   // copies found bad, and not yet reported by a scrub

	notesMu   sync.Mutex
	obstacles map[string]string     // by path
	drives    map[uint8]label.Drive // by the member's number

	flawed      atomic.Bool  // a mirror is known to have a bad block
	mending     atomic.Int32 // counts the verifications under way that have taken that over
	lost        atomic.Bool  // a block is known to be bad on all mirrors
	remirroring atomic.Bool  // the last publication left some segments for the next
	recheck     atomic.Bool  // a crash may have made it forget a flaw, and the logs are not verified since
	unverified  atomic.Bool  // a disk has come back, and its mirrors are not verified yet
}

func newLedger(state label.State, h *host.Host) *Ledger {
	l := &Ledger{
		Pool: pool.New(h), host: h, state: state,
		weak: make(map[*pool.Member][]uint32), lastSeen: make(map[*pool.Member]uint64),
		obstacles: make(map[string]string), drives: make(map[uint8]label.Drive),
	}
	l.published.Store(&state)
	l.setTail(state.Tail)
	return l
}

// Published is the state last published or elected. It is safe for concurrent use.
func (l *Ledger) Published() *label.State { return l.published.Load() }

// Tail is the end of the last record. It is safe for concurrent use.
func (l *Ledger) Tail() journal.Position { return *l.acknowledged.Load() }

func (l *Ledger) setTail(tail journal.Position) {
	l.state.Tail = tail
	l.acknowledged.Store(&tail)
}

// Mirrors is how many copies of each block there should be. It is safe for concurrent use.
func (l *Ledger) Mirrors() int { return int(l.Published().Geometry.Parity) + 1 }

// Absent tells whether the array is short of a member.
func Absent(m *pool.Member) bool { return !m.Online() && !m.Spare.Load() }

// Margin is how many more disks may go before the array must stop, or a mount would
// refuse it, which knows nothing of changes that are not published yet. It is safe for
// concurrent use.
func (l *Ledger) Margin() int {
	s := l.Published()
	var published headcount
	for _, record := range s.Members {
		online := l.Pool.Numbered(record.Number).Online()
		published.add(online, record.Spare, online && record.Removing || !online && record.Leaving)
	}
	return min(l.presentMargin(), published.margin(s.Geometry))
}

func (l *Ledger) presentMargin() int {
	var present headcount
	for _, m := range l.Pool.Members() {
		present.add(m.Online(), m.Spare.Load(), m.Leaving.Load())
	}
	return present.margin(l.Published().Geometry)
}

// A headcount is of the members that take new strips, and of those that are gone with
// none in their place.
type headcount struct{ active, unreplaced int }

func (h *headcount) add(online, spare, leaving bool) {
	switch {
	case spare || leaving:
	case online:
		h.active++
	default:
		h.unreplaced++
	}
}

func (h headcount) margin(g metadata.Geometry) int {
	return int(g.Parity) - max(h.unreplaced, int(g.Width)-h.active)
}

// Quorum fails if too many disks are gone. It is safe for concurrent use.
func (l *Ledger) Quorum() error {
	if l.presentMargin() < 0 {
		return l.TooFewDisks()
	}
	return nil
}

// TooFewDisks is an error that names the absent disks.
func (l *Ledger) TooFewDisks() error {
	var paths []string
	for _, m := range l.Pool.Select(Absent) {
		paths = append(paths, m.Path())
	}
	if obstacles := l.Obstacles(); len(obstacles) > 0 {
		return fmt.Errorf("%w: %s; the array needs all but %d of its disks, and does not have %s",
			ErrTooFewDisks, strings.Join(obstacles, "; "), l.Published().Geometry.Parity, strings.Join(paths, ", "))
	}
	return fmt.Errorf("%w: %d are missing, and the array works with at most %d missing: %s",
		ErrTooFewDisks, len(paths), l.Published().Geometry.Parity, strings.Join(paths, ", "))
}

func (l *Ledger) journal(s *label.State) journal.Source {
	return journal.Source{Log: s.Journal, Pool: l.Pool, Salt: s.JournalSalt, Box: l.journalBox(), Flawed: &l.flawed}
}

func (l *Ledger) checkpoint(s *label.State) journal.Source {
	salt := s.Checkpoint.Salt
	return journal.Source{Log: s.Checkpoint.Log, Pool: l.Pool, Salt: func(uint64) uint64 { return salt }, Box: l.checkpointBox(), Flawed: &l.flawed}
}

func (l *Ledger) online() []int {
	var numbers []int
	for _, m := range l.Pool.Select((*pool.Member).Online) {
		numbers = append(numbers, int(m.Number))
	}
	return numbers
}

// Behind tells whether the labels do not yet say which disks are online, or
// where the logs lie.
func (l *Ledger) Behind() bool { return l.unpublished || !slices.Equal(l.online(), l.state.Online) }

// Miscounted tells whether errors have been counted that the labels do not have yet.
func (l *Ledger) Miscounted() bool {
	return slices.ContainsFunc(l.Pool.Members(), func(m *pool.Member) bool {
		published, _ := l.state.Member(m.ID)
		return published.IOErrors != m.IOErrors.Load() || published.ChecksumErrors != m.ChecksumErrors.Load()
	})
}

// Append returns nil once a record is durable on all mirrors. After an error a
// recovery finds all of the record or none of it, and the next Append must be of
// the same record. If it finds no room, a checkpoint will make some.
func (l *Ledger) Append(record []byte) error {
	// Some mirrors may have blocks of the last try, so this one must write the very same.
	framed := l.failed.framed
	if l.failed.record == nil || !bytes.Equal(record, l.failed.record) {
		framed = journal.Frame(l.state.Tail, l.state.Epoch().ID, l.journalBox(), record)
	}
	l.failed = attempt{record, framed}
	if err := l.extendJournal(framed.End.Block); err != nil {
		return err
	}
	l.primeAfter(framed)
	for {
		if l.Behind() {
			if err := l.Publish(); err != nil {
				return err
			}
		}
		err := l.state.Journal.Write(l.Pool, framed, true)
		if err == nil {
			l.setTail(framed.End)
			l.failed = attempt{}
			return nil
		}
		if l.Behind() { // a disk has failed, and another may take its mirror
			continue
		}
		if errors.Is(err, pool.ErrOffline) { // there was no mirror left to copy
			return fmt.Errorf("%w: all mirrors of the journal are gone: %w", ErrTooFewDisks, err)
		}
		return fmt.Errorf("write the journal: %w", err)
	}
}

// An attempt is a record, and the blocks that were made of it.
type attempt struct {
	record []byte
	framed journal.Framed
}

// primeAfter primes the journal past a record, if that seems to be one of many fsyncs.
func (l *Ledger) primeAfter(f journal.Framed) {
	const smallRecord, many = 8, 3 // blocks, and records in a row
	l.smallRecords++
	if f.End.Block-f.Start.Block > smallRecord || l.host.Small() {
		l.smallRecords = 0
	}
	if l.smallRecords >= many && l.primedTo <= f.End.Block && f.End.Block < l.state.Journal.Limit() {
		l.primedTo = l.state.Journal.Prime(l.Pool, f.End.Block)
	}
}

// extendJournal makes room up to a block. Since that takes a publication, it
// adds some more.
func (l *Ledger) extendJournal(limit uint64) error {
	if limit <= l.state.Journal.Limit() {
		return nil
	}
	if err := l.Quorum(); err != nil {
		return err
	}
	ahead := uint64(growthOf(l.journalAllowance())) * journal.SegmentBlocks
	if l.host.Small() {
		ahead = 0
	}
	grown, err := l.state.Journal.Grow(l.Pool, limit+ahead, l.Mirrors())
	l.unpublished = l.unpublished || grown.Limit() > l.state.Journal.Limit()
	grown.Renew(l.Pool, len(l.state.Journal.Segments))
	l.state.Journal = grown
	if grown.Limit() < limit {
		return err
	}
	return nil
}

// Publish gives the logs the mirrors that they should have, and writes the labels
// of all online disks. Since commits wait for it, it copies only a few of the
// segments that are full: call it again while Remirroring.
func (l *Ledger) Publish() error {
	for l.unpublished = true; l.Behind(); {
		if err := l.Quorum(); err != nil {
			return err
		}
		online := l.online()
		l.remirror()
		if !slices.Equal(online, l.online()) {
			continue
		}
		if err := l.writeLabels(online); err != nil {
			return err
		}
		l.unpublished = false
	}
	l.Pool.Free(pool.ForLog, l.dropped...)
	l.dropped = nil
	return nil
}

// Remirroring tells whether another Publish would give the logs more of their
// mirrors. It is safe for concurrent use.
func (l *Ledger) Remirroring() bool { return l.remirroring.Load() }

func (l *Ledger) remirror() {
	most := 8
	if l.host.Small() {
		most = 1
	}
	s := &l.state
	ofJournal := l.journal(s).Remirror(s.Tail.Block, int(s.Geometry.Parity)+1, most)
	ofCheckpoint := l.checkpoint(s).Remirror(s.Checkpoint.End.Block, int(s.Geometry.Parity)+1, most)
	s.Journal, s.Checkpoint.Log = ofJournal.Log, ofCheckpoint.Log
	l.dropped = slices.Concat(l.dropped, ofJournal.Dropped, ofCheckpoint.Dropped)
	l.remirroring.Store(ofJournal.More || ofCheckpoint.More)
	if ofJournal.Lost+ofCheckpoint.Lost > 0 {
		l.lost.Store(true)
	}
}

// writeLabels writes the state to some members. Any that fails is then offline.
func (l *Ledger) writeLabels(online []int) error {
	l.state.Generation++
	l.state.Online = online
	l.state.Members = nil
	var joining, others []*pool.Member
	for _, m := range l.Pool.Members() {
		if slices.Contains(online, int(m.Number)) {
			l.lastSeen[m] = l.state.Epoch().Number
			if _, known := l.Published().Member(m.ID); known {
				others = append(others, m)
			} else {
				joining = append(joining, m)
			}
		}
		l.state.Members = append(l.state.Members, label.Member{
			Number: m.Number, ID: m.ID, Path: m.Path(), Slots: m.Slots(),
			Spare: m.Spare.Load(), Leaving: m.Leaving.Load(), Removing: m.Removing.Load(), Capped: m.Capped.Load(),
			SuspectFrom: m.SuspectFrom.Load(),
			IOErrors:    m.IOErrors.Load(), ChecksumErrors: m.ChecksumErrors.Load(), LastEpoch: l.lastSeen[m],
			Drive: l.Drive(m),
		})
	}
	state := l.state
	write := func(m *pool.Member) error {
		encoded, err := (&label.Label{Disk: m.ID, State: state}).Encode(l.master)
		if err != nil {
			return err
		}
		l.weakMu.Lock()
		weak := l.weak[m]
		l.weakMu.Unlock()
		weak, err = label.Write(m, encoded, m.Slots(), weak)
		l.weakMu.Lock()
		defer l.weakMu.Unlock()
		l.weak[m] = weak
		return pool.OnlyFull(err)
	}
	// A disk that joins is labelled first, or a crash could leave a member that no disk is.
	for _, members := range [][]*pool.Member{joining, others} {
		if err := host.Each(l.host, members, write); err != nil {
			return fmt.Errorf("write the labels: %w", err)
		}
	}
	l.published.Store(&state)
	return nil
}

// Adopt publishes a geometry for new stripes, with the mirrors that it needs, and
// a plan. If that fails they are published later.
func (l *Ledger) Adopt(g metadata.Geometry, plan label.Plan) error {
	l.state.Geometry, l.state.Plan = g, plan
	return l.Publish()
}

// Rename publishes the array's name. If that fails it is published later.
func (l *Ledger) Rename(name string) error {
	l.state.Name = name
	return l.Publish()
}

// Enable publishes that the array uses a feature. Until that has succeeded, nothing
// may be written that needs it.
func (l *Ledger) Enable(feature string) error {
	if l.Published().Has(feature) && !l.Behind() {
		return nil
	}
	if !l.state.Has(feature) {
		l.state.Features = append(slices.Clone(l.state.Features), feature)
	}
	return l.Publish()
}

// SetCompression publishes that of new writes, with the feature unless it is empty, and tells
// whether that is new. If it fails, all stays as it was but for the labels that it has reached.
func (l *Ledger) SetCompression(setting string) (featureAdded bool, err error) {
	before := l.state.Compression
	l.state.Compression = setting
	if setting != "" && !l.Published().Has(label.Compression) {
		featureAdded, err = true, l.Enable(label.Compression)
	} else {
		err = l.Publish()
	}
	if err != nil {
		l.state.Compression = before
	}
	return featureAdded, err
}

// Stop publishes that the journal ends here, and that the records from resume
// on are all that Recover needs to pass on. Nothing may be appended after it.
func (l *Ledger) Stop(resume journal.Position) error {
	l.state.Resume = &resume
	return l.Publish()
}
