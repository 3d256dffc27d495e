// Package repair rewrites strips: those that a read or a scrub finds damaged, and those
// that a job wants on other disks. A new strip enters its stripe's record only once it is
// synced, and only if no other repair came first. Damage that cannot be repaired is
// recorded, or else kept in the catalog, so that the array never looks better than it is.
package repair

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/stripe"
)

// Committer is what a repairer needs of a commit.Committer.
type Committer interface {
	Writable() error
	Update(change func(*metadata.Tx) error) error
	Commit() error
	RecordBadStrips() error
}

// A Repairer is safe for concurrent use.
type Repairer struct {
	host      *host.Host
	pool      *pool.Pool
	catalog   *catalog.Catalog
	committer Committer
	reader    *reader.Reader
	signals   *chores.Signals
	losses    *lru.Cache[metadata.StripeID, loss]
	examining [251]sync.Mutex // by stripe id; so many that a job's stripes seldom wait for each other
}

// New returns a repairer.
func New(p *pool.Pool, c *catalog.Catalog, committer Committer, r *reader.Reader, signals *chores.Signals) *Repairer {
	losses, _ := lru.New[metadata.StripeID, loss](64) // fails only for a size of 0
	return &Repairer{host: p.Host, pool: p, catalog: c, committer: committer, reader: r, signals: signals, losses: losses}
}

// A Meter counts the bytes that a job passes through the disk interface.
type Meter struct{ Read, Written atomic.Int64 }

// A Stripe is one that is open for repair. It must stay pinned meanwhile.
type Stripe struct {
	*reader.Stripe
	// Hurried has Examine leave the stripe for later if it must be read block by block.
	Hurried bool

	repairer *Repairer
	meter    *Meter
}

// Open opens a stripe.
func (r *Repairer) Open(record metadata.Stripe, meter *Meter) (*Stripe, error) {
	s, err := r.reader.Open(record, &meter.Read)
	return &Stripe{Stripe: s, repairer: r, meter: meter}, err
}

// Read is the reader's, with a stripe examined and repaired at the first sign of damage.
func (r *Repairer) Read(find func(*metadata.Tx) ([]reader.Piece, error)) error {
	return r.reader.Read(find, r.readDamaged)
}

// A loss is believed for a while, so that a program that reads a damaged file
// block by block does not have its stripe examined for each.
type loss struct {
	spans         []metadata.Span
	believedUntil time.Time
}

const lossBelievedFor = 10 * time.Second

func (r *Repairer) readDamaged(open *reader.Stripe, p reader.Piece) error {
	id := open.Record.ID
	errLost := fmt.Errorf("%w: stripe %d is beyond repair", catalog.ErrDataLost, id)
	if last, ok := r.losses.Get(id); ok && r.host.Now().Before(last.believedUntil) && catalog.Overlaps(last.spans, p.Span) {
		return errLost
	}
	s := &Stripe{Stripe: open, repairer: r, meter: new(Meter)}
	_, err := s.Examine(func(image *stripe.Image, lost []metadata.Span) error {
		if catalog.Overlaps(lost, p.Span) {
			r.losses.Add(id, loss{lost, r.host.Now().Add(lossBelievedFor)})
			return errLost
		}
		return image.Extract(p.Into, p.Span.Offset)
	})
	return err
}

// ForgetLosses has reads try again what was beyond repair, since a disk has come back.
func (r *Repairer) ForgetLosses() { r.losses.Purge() }

// Pause holds examinations back until resume is called.
func (r *Repairer) Pause() (resume func()) {
	for i := range r.examining {
		r.examining[i].Lock()
	}
	return func() {
		for i := range r.examining {
			r.examining[i].Unlock()
		}
	}
}
