// Package mover moves data that is sound: live bytes into new stripes, to clean or to
// reshape, and strips between disks, to level them.
//
// It keeps two things true. No move lowers redundancy by choice: only a writer that needs
// the room overrides that. And deleting always gives room back, however full the disks are.
package mover

import (
	"errors"
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/walk"
)

// Committer is what a mover needs of a commit.Committer.
type Committer interface {
	Writable() error
	Update(change func(*metadata.Tx) error) error
	Commit() error
	Changes() uint64
	Recount() error
	RecountStripes([]metadata.StripeID) error
	ReleaseUnpinned()
}

// A Mover is safe for concurrent use. It makes one move at a time.
type Mover struct {
	pool      *pool.Pool
	ledger    *ledger.Ledger
	catalog   *catalog.Catalog
	committer Committer
	read      func(find func(*metadata.Tx) ([]reader.Piece, error)) error
	walker    *walk.Walker
	space     *space.Gauge

	mu      sync.Mutex
	victims []metadata.StripeID // what is left of the last survey, emptiest first
	// unlevelled is the disks' room when gatherRoom last found no strip to move.
	unlevelled map[*pool.Member]int64
	levelAgain chores.Deadline
}

// New returns a mover.
func New(l *ledger.Ledger, c *catalog.Catalog, committer Committer, r *repair.Repairer, w *walk.Walker, g *space.Gauge) *Mover {
	return &Mover{pool: l.Pool, ledger: l, catalog: c, committer: committer, read: r.Read, walker: w, space: g}
}

// Pause waits for the move that is under way, and holds others back until resume is called.
func (m *Mover) Pause() (resume func()) {
	m.mu.Lock()
	return m.mu.Unlock
}

// Lost tells the disks whose strips a move need not make up for.
type Lost func(*pool.Member) bool

// NoDisk is Lost for a move that can wait.
func NoDisk(*pool.Member) bool { return false }

// AnyDisk is Lost for a move that a writer waits for.
func AnyDisk(*pool.Member) bool { return true }

// ErrWeaker means that a move has to wait for disks that are away.
var ErrWeaker = errors.New("moving data now would leave it with less redundancy; it goes on when the missing disks are back or rebuilt")

var errNoSlots = errors.New("there are no slots to move stripes to")

// ignoreBlocked drops the errors that only say that a move has to wait.
func ignoreBlocked(err error) error {
	if errors.Is(err, errNoSlots) || errors.Is(err, ErrWeaker) {
		return nil
	}
	return err
}

// moveIf moves the first stripes of a list, if that passes a test, and takes
// them off the list. It needs the lock.
func (m *Mover) moveIf(ids *[]metadata.StripeID, purpose pool.Purpose, lost Lost, worthwhile func(*move) bool) (bool, error) {
	if len(*ids) == 0 {
		return false, nil
	}
	mv, err := m.beginMove(max(1, len(*ids)-1), purpose, lost)
	if err != nil {
		return false, err
	}
	return m.runIf(mv, ids, worthwhile)
}

// runIf is the rest of moveIf, once there are targets. It ends the move.
func (m *Mover) runIf(mv *move, ids *[]metadata.StripeID, worthwhile func(*move) bool) (moved bool, err error) {
	defer mv.end()
	done, err := m.choose(mv, *ids)
	if err == nil && len(mv.sources) == 0 {
		*ids = (*ids)[done:]
	}
	if err != nil || len(mv.sources) == 0 || !worthwhile(mv) {
		return false, err
	}
	changes := m.committer.Changes()
	if err := m.run(mv); errors.Is(err, catalog.ErrDataLost) {
		// The damage is now recorded, and the next try goes around it.
		return m.committer.Changes() > changes, nil
	} else if err != nil {
		return false, err
	}
	*ids = (*ids)[done:]
	return true, nil
}
