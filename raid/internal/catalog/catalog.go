// Package catalog knows which stripes exist, where they lie, and how many strips each
// can still lose. It never waits for a disk.
//
// It keeps two things true. A slot is freed only when the record that let go of it is
// durable and no reader has the stripe pinned. And a margin is never overstated: a
// change counts for the worse at once, and for the better when it is durable.
//
// Methods that take a transaction, or say so, need the store's lock. The others are
// safe for concurrent use.
package catalog

import (
	"errors"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// ErrDataLost means that something is damaged beyond repair.
var ErrDataLost = errors.New("data is lost")

// StripesPerView bounds a transaction that looks through stripes, since writers wait for it.
const StripesPerView = 4096

// A Catalog is that of one open array.
type Catalog struct {
	// Unrecorded has the stripes whose damage could not be recorded, with their lost spans.
	Unrecorded StripeMap[[]metadata.Span]
	// Unpublished counts the stripes that no published label vouches for.
	Unpublished atomic.Int64

	pool    *pool.Pool
	ledger  *ledger.Ledger
	store   *metadata.Store
	signals *chores.Signals
	layout  atomic.Pointer[stripe.Layout]
	nextID  atomic.Uint64
	leaving atomic.Int64 // the capacity of dead stripes whose slots are not yet free
	counts  counts
	pins    pins
	bad     StripeMap[badStripe]

	// Guarded by the store's lock, so that a cut sees them as it sees the records.
	building uint64           // the number of the commit that changes now go into
	open     *buffer.Stripe   // or nil
	sealed   []*buffer.Stripe // on their way to the disks
	held     []*buffer.Stripe // full too, and waiting to be gathered
	frees    []DeferredFree
	recorded int64 // the capacity of the stripes that have records
}

// New returns a catalog that goes on from a ledger's last commit. Load fills it.
func New(l *ledger.Ledger, store *metadata.Store, signals *chores.Signals, layout *stripe.Layout, nextID metadata.StripeID) *Catalog {
	c := &Catalog{pool: l.Pool, ledger: l, store: store, signals: signals, building: l.Tail().Record + 1}
	c.bad.stripes = make(map[metadata.StripeID]badStripe)
	c.Unrecorded.stripes = make(map[metadata.StripeID][]metadata.Span)
	c.counts.byKind, c.pins.byStripe = make(map[Kind]int64), make(map[metadata.StripeID]*pin)
	c.layout.Store(layout)
	c.nextID.Store(uint64(nextID))
	return c
}

// View reads the metadata.
func (c *Catalog) View(read func(*metadata.Tx) error) error { return c.store.View(read) }

// ViewFrozen is View for a read that may take long, and so keeps nobody waiting. It
// may be run more than once.
func (c *Catalog) ViewFrozen(read func(*metadata.Tx) error) error {
	return WhileStale(func() error { return c.store.Freeze()(read) })
}

// WhileStale runs a long read of the metadata, a few times if the index is rebuilt under it.
func WhileStale(read func() error) (err error) {
	for range 4 {
		err = read()
		if !errors.Is(err, metadata.ErrStale) {
			break
		}
	}
	return err
}

// Layout is that of new stripes.
func (c *Catalog) Layout() *stripe.Layout { return c.layout.Load() }

// SetLayout needs the mover and the writer to be paused, with no stripe open.
func (c *Catalog) SetLayout(layout *stripe.Layout) { c.layout.Store(layout) }

// NextID is above the ids of all stripes so far.
func (c *Catalog) NextID() metadata.StripeID { return metadata.StripeID(c.nextID.Load()) }

// NewID takes an id for a stripe.
func (c *Catalog) NewID() metadata.StripeID { return metadata.StripeID(c.nextID.Add(1) - 1) }

// Building is the number of the commit that changes now go into. It needs the store's lock.
func (c *Catalog) Building() uint64 { return c.building }

// Enter counts a stripe that has a new record. It needs the store's lock.
func (c *Catalog) Enter(s metadata.Stripe) {
	k := KindOf(s)
	c.counts.add(k, +1)
	c.recorded += k.Capacity()
	if k.lacking > 0 && len(c.pool.Candidates(PlacesOf(s))) > 0 {
		c.signals.HealingDue.Store(true)
	}
}

// Replace changes a stripe's record. Some places are freed once that is durable.
func (c *Catalog) Replace(tx *metadata.Tx, old, s metadata.Stripe, freed []metadata.Place) {
	tx.PutStripe(s)
	c.counts.add(KindOf(s), +1)
	c.frees = append(c.frees, DeferredFree{s.ID, KindOf(old), freed, false})
}

// Occupancy is what the stripes hold, in bytes.
type Occupancy struct {
	Live, Dead int64
	Open       int64 // the part of those that is in the open stripe
	Leaving    int64 // the part of Dead that only waits for a commit
}

// Occupancy measures what the stripes hold.
func (c *Catalog) Occupancy() (o Occupancy, err error) {
	err = c.View(func(tx *metadata.Tx) error {
		if c.open != nil {
			o.Open = int64(c.open.Length)
		}
		o.Live = tx.LiveBytes()
		o.Dead = max(0, c.recorded+int64((len(c.sealed)+len(c.held))*c.Layout().Capacity)+o.Open-o.Live)
		return nil
	})
	o.Leaving = c.leaving.Load()
	o.Dead += o.Leaving
	return o, err
}
