package commit

import (
	"errors"
	"fmt"
	"path/filepath"

	"sxfs/metadata"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// Options say how to open an array's metadata.
type Options struct {
	Index    string // the folder that holds arrays' indexes, or "" for memory
	ReadOnly bool
	Salvage  bool // it may lack anything; this needs ReadOnly
}

// Format writes a new array to blank disks, as ledger.Format does.
func Format(h *host.Host, disks []ledger.NewDisk, g metadata.Geometry, directorySize int64, key *crypt.Key, root metadata.Inode) (*ledger.Ledger, error) {
	checkpoint, first := record{nextStripe: 1, batch: metadata.Format(root)}, record{nextStripe: 1}
	return ledger.Format(h, disks, g, directorySize, key, checkpoint.encode(), first.encode())
}

// Open takes up where the last commit left off. It writes nothing: unless the committer
// is ReadOnly, StartEpoch must come before any change.
func Open(l *ledger.Ledger, signals *chores.Signals, o Options) (*Committer, error) {
	c := &Committer{host: l.Pool.Host, pool: l.Pool, ledger: l, signals: signals, options: o, clean: l.Clean(), mu: make(lock, 1)}
	c.settled.Store(new(make(chan struct{})))
	load := c.recover
	if o.Salvage {
		load = c.salvage
	}
	if err := load(); err != nil {
		return nil, errors.Join(err, c.Abort())
	}
	return c, nil
}

// Catalog is that of the stripes that Open found.
func (c *Committer) Catalog() *catalog.Catalog { return c.catalog }

// Store is the metadata. Changes must go through the committer.
func (c *Committer) Store() *metadata.Store { return c.store }

func (c *Committer) recover() error {
	if c.ledger.Quorum() != nil || c.ledger.Copies() == 0 {
		return c.ledger.TooFewDisks()
	}
	if err := c.ledger.Recover(standsAlone, c.durable.replay); err != nil {
		return err
	}
	if err := c.openStore(c.ledger.Replay); err != nil {
		return err
	}
	if err := c.store.View(c.catalog.Load); err != nil {
		return err
	}
	if err := c.checkReach(); err != nil {
		return err
	}
	if err := c.findFirstDoubted(); err != nil {
		return err
	}
	if err := c.store.Err(); err != nil {
		c.host.Log.Error("the array is read-only, since its records do not add up", "error", err)
		c.options.ReadOnly = true
	}
	if c.ReadOnly() {
		return c.ledger.VerifyDoubted(false)
	}
	return nil
}

// checkReach fails if some stripes cannot be read for want of disks. Those that are
// beyond repair anyway do not count: they alone may keep a dead disk a member.
func (c *Committer) checkReach() error {
	absent, online := len(c.pool.Select(ledger.Absent)), catalog.SetOf(c.pool, (*pool.Member).Online)
	unreachable := func(k catalog.Kind) bool { return absent > int(k.Geometry.Parity) && k.OutOfReach(online) }
	count := c.catalog.Count(unreachable)
	if count == 0 {
		return nil
	}
	err := c.store.View(func(tx *metadata.Tx) error {
		for id := range tx.DamagedStripes() {
			if s, ok := tx.Stripe(id); ok && unreachable(catalog.KindOf(s)) {
				count--
			}
		}
		return nil
	})
	if err == nil && count > 0 {
		return c.ledger.TooFewDisks()
	}
	return err
}

func (c *Committer) openStore(replay func(visit func(record []byte) error) error) error {
	layout, err := stripe.LayoutOf(c.ledger.Published().Geometry)
	if err != nil {
		return err
	}
	if len(c.durable.data) >= layout.Capacity {
		return fmt.Errorf("%w: the open stripe is too long", journal.ErrDamaged)
	}
	index := ""
	if c.options.Index != "" {
		index = filepath.Join(c.options.Index, c.ledger.Published().Array.String())
	}
	var cipher metadata.Cipher
	if master := c.ledger.Master(); master != nil {
		cipher = master.Index
	}
	c.store, err = metadata.OpenEncrypted(index, cipher, history{c.ledger, replay}, c.host.Log)
	if err != nil {
		return err
	}
	c.catalog = catalog.New(c.ledger, c.store, c.signals, layout, c.durable.nextStripe)
	if c.durable.open != 0 {
		open := buffer.New(c.ledger, c.durable.open, layout)
		open.Image.CopyIn(0, c.durable.data)
		c.catalog.Fill(open, len(c.durable.data), false)
	}
	return nil
}

func (c *Committer) salvage() error {
	if _, err := c.ledger.Salvage(c.durable.salvage); err != nil {
		return err
	}
	gaps, opened := false, false // no gap matters while the index is as it was left
	replay := func(visit func([]byte) error) (err error) {
		if opened { // more may be lost by now, and nothing would mark it so
			return errors.New("a salvage does not rebuild it; mount again")
		}
		gaps, err = c.ledger.Salvage(visit)
		return err
	}
	if err := c.openStore(replay); err != nil {
		return err
	}
	err := c.store.View(func(tx *metadata.Tx) error {
		for s := range tx.Stripes(0) {
			c.catalog.Enter(s)
		}
		return nil
	})
	opened = true
	if err != nil || !gaps {
		return err
	}
	c.host.Log.Warn("part of the metadata is lost: files may be missing, or as they were earlier")
	return c.store.Salvage()
}

// StartEpoch makes the first writes to the disks.
func (c *Committer) StartEpoch() error {
	if !c.clean {
		c.host.Log.Info("the array was not stopped cleanly; it is as of its last commit", "event", "unclean_stop", "commit", c.ledger.Tail().Record)
	}
	if err := c.ledger.StartEpoch(); err != nil {
		return err
	}
	if !c.clean {
		if err := c.Apply(c.skipNumbers); err != nil {
			return err
		}
	}
	c.granted.Store(c.size() - 1) // what is there may stay, and the next change looks at the reserve
	for _, m := range c.pool.Members() {
		c.pool.Regain(m, c.Reserve(c.catalog.Layout()))
		if !c.clean {
			c.pool.Sweep(m)
		}
	}
	if !c.ledger.Behind() {
		return nil
	}
	return c.ledger.Publish()
}

// skipNumbers passes over the numbers that a crash may have forgotten.
func (c *Committer) skipNumbers(tx *metadata.Tx) error {
	tx.SkipNumbers(metadata.MaxUncommittedNumbers)
	if c.ledger.Published().Has(label.Snapshots) {
		tx.SkipSnapshotID()
	}
	return nil
}

// history is the ledger as the metadata sees it.
type history struct {
	*ledger.Ledger
	replay func(visit func(record []byte) error) error
}

// headFormat is how an index names a position in the journal.
const headFormat = "{%d %d %d}"

func (h history) Head() string {
	tail := h.Tail()
	return fmt.Sprintf(headFormat, tail.Block, tail.Record, tail.Sum)
}

func (h history) Replay(apply func(batch []byte) error) error { return h.replay(batchesTo(apply)) }

func (h history) ReplaySince(head string, apply func(batch []byte) error) error {
	var from journal.Position
	if _, err := fmt.Sscanf(head, headFormat, &from.Block, &from.Record, &from.Sum); err != nil {
		return err
	}
	err := h.ReplayFrom(from, batchesTo(apply))
	if errors.Is(err, journal.ErrDamaged) { // if it really is, the rebuild will say so
		return fmt.Errorf("the journal does not go on from its commit %d", from.Record)
	}
	return err
}

func batchesTo(apply func(batch []byte) error) func(record []byte) error {
	return func(encoded []byte) error {
		r, err := decodeRecord(encoded)
		if err != nil || len(r.batch) == 0 {
			return err
		}
		return apply(r.batch)
	}
}
