package raid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

const (
	cachedHeaders  = 4096 // 16 MiB, for 4 GB of strips
	decodingMemory = 96 << 20
	// verifyPatience is how long Open waits for suspect disks to be verified,
	// before it leaves that to the background.
	verifyPatience = 10 * time.Second
)

// FormatVersion is the version of the format on disk that is written.
const FormatVersion = label.Version

// A TooFewDisksError is an ErrTooFewDisks with what the remaining disks tell.
type TooFewDisksError struct {
	Status Status
	err    error
}

func (e *TooFewDisksError) Error() string { return e.err.Error() }
func (e *TooFewDisksError) Unwrap() error { return e.err }

// Open opens the array on some disks, which may be in any order. A path that
// leads to no disk of the array is left out.
func Open(paths []string, o Options) (*Array, error) {
	if o.Host == nil { // a test may do without
		if o.Index = cmp.Or(o.Index, DefaultIndex()); o.Index == "" {
			return nil, errors.New("there is no cache folder for the index; name one with --index")
		}
	}
	o.ReadOnly = o.ReadOnly || o.Salvage
	o.ScrubInterval = cmp.Or(o.ScrubInterval, 30*24*time.Hour)
	o.SpareDelay = cmp.Or(o.SpareDelay, 10*time.Minute)
	o.DiskTimeout = cmp.Or(o.DiskTimeout, 30*time.Second)
	h := *cmp.Or(o.Host, host.Real())
	h.Log = cmp.Or(o.Log, h.Log)
	l, err := ledger.Assemble(&h, paths, o.ReadOnly, o.DiskTimeout)
	if errors.Is(err, disk.ErrBusy) {
		AwaitHandover(paths)
		l, err = ledger.Assemble(&h, paths, o.ReadOnly, o.DiskTimeout) // its holder may also have gone just now
	}
	if err != nil {
		return nil, err
	}
	a := &Array{
		id: l.Published().Array, log: h.Log, host: &h, options: o, readOnly: o.ReadOnly, pool: l.Pool, ledger: l,
		decoding: semaphore.NewWeighted(decodingMemory), wake: make(chan struct{}, 1), closed: make(chan struct{}),
	}
	var watching context.Context
	watching, a.stopWatching = context.WithCancel(context.Background())
	a.host.Watch(watching, &a.watchdog, tick, func() { a.pool.Watch(o.DiskTimeout) })
	a.paths.add(paths...)
	if err := a.load(); err != nil {
		defer a.stopWatching()
		err = a.explain(err)
		if a.store != nil {
			err = errors.Join(err, a.store.Close(nil))
		}
		return nil, errors.Join(err, a.pool.Close())
	}
	a.start()
	return a, nil
}

// IsDisk tells whether a directory has a disk's files. It does not wait for one that is in use.
func IsDisk(dir string) bool { return disk.HasFiles(dir) }

// explain puts a failure to open into its class.
func (a *Array) explain(err error) error {
	if errors.Is(err, ErrTooFewDisks) {
		status := a.diskStatus()
		status.State, status.Problems = Failed, []string{err.Error()}
		for i := range status.Disks {
			status.Disks[i].UsedBytes = 0 // the stripe records have not been read
		}
		return &TooFewDisksError{status, err}
	}
	if errors.Is(err, journal.ErrDamaged) {
		return fmt.Errorf("%w: %w", ErrDataLost, err)
	}
	return err
}

// load reads all that is needed, and only then, if it may, starts to write.
func (a *Array) load() (err error) {
	if a.headers, err = lru.New[headerKey, stripe.Header](cachedHeaders); err != nil {
		return err
	}
	if a.losses, err = lru.New[metadata.StripeID, loss](64); err != nil {
		return err
	}
	layout, err := stripe.LayoutOf(a.ledger.Published().Geometry)
	if err != nil {
		return err
	}
	a.newStripes.Store(layout)
	if a.options.Salvage {
		return a.salvage()
	}
	if a.ledger.Quorum() != nil || a.ledger.Copies() == 0 {
		return a.ledger.TooFewDisks()
	}
	clean := a.ledger.Clean()
	if err := a.ledger.Recover(a.durable.replay); err != nil {
		return err
	}
	if err := a.openStore(history{a.ledger, a.ledger.Replay}); err != nil {
		return err
	}
	if err := a.store.View(func(tx *metadata.Tx) error {
		a.scrubber.pass = tx.Scrub()
		return a.claimStripes(tx)
	}); err != nil {
		return err
	}
	if err := a.checkReach(); err != nil {
		return err
	}
	if err := a.store.Err(); err != nil {
		a.log.Error("the array is read-only, since its records do not add up", "error", err)
		a.readOnly = true
	}
	if !a.readOnly {
		return a.startEpoch(clean)
	}
	if len(a.pool.Select(ledger.Suspect)) > 0 || a.ledger.Flawed() {
		_, err = a.ledger.VerifyLogs(false, nil)
	}
	return err
}

// checkReach fails if some stripes cannot be read for want of disks. Those that are
// beyond repair anyway do not count: they alone may keep a dead disk a member.
func (a *Array) checkReach() error {
	absent, online := len(a.pool.Select(ledger.Absent)), setOf(a.pool, (*pool.Member).Online)
	unreachable := func(k kind) bool { return absent > int(k.geometry.Parity) && k.outOfReach(online) }
	count := a.census.count(unreachable)
	if count == 0 {
		return nil
	}
	err := a.store.View(func(tx *metadata.Tx) error {
		for id := range tx.DamagedStripes() {
			if s, ok := tx.Stripe(id); ok && unreachable(kindOf(s)) {
				count--
			}
		}
		return nil
	})
	if err == nil && count > 0 {
		return a.ledger.TooFewDisks()
	}
	return err
}

// openStore takes up where the last commit left off.
func (a *Array) openStore(h history) (err error) {
	a.building = a.ledger.Tail().Record + 1
	a.nextStripe.Store(uint64(a.durable.nextStripe))
	if len(a.durable.data) >= a.layout().Capacity {
		return fmt.Errorf("%w: the open stripe is too long", journal.ErrDamaged)
	}
	if a.durable.open != 0 {
		a.filling = &buffered{id: a.durable.open, image: a.layout().NewImage(), length: len(a.durable.data)}
		a.filling.image.CopyIn(0, a.durable.data)
		a.writer.queue = []*buffered{a.filling}
	}
	index := ""
	if a.options.Index != "" {
		index = filepath.Join(a.options.Index, a.ID())
	}
	a.store, err = metadata.Open(index, h, a.log)
	return err
}

// salvage is load for an array that may lack anything.
func (a *Array) salvage() error {
	if _, err := a.ledger.Salvage(a.durable.salvage); err != nil {
		return err
	}
	gaps, opened := false, false // no gap matters while the index is as it was left
	replay := func(visit func([]byte) error) (err error) {
		if opened { // more may be lost by now, and nothing would mark it so
			return errors.New("a salvage does not rebuild it; mount again")
		}
		gaps, err = a.ledger.Salvage(visit)
		return err
	}
	if err := a.openStore(history{a.ledger, replay}); err != nil {
		return err
	}
	err := a.store.View(func(tx *metadata.Tx) error {
		for s := range tx.Stripes(0) {
			a.enter(s)
		}
		return nil
	})
	if opened = true; err != nil || !gaps {
		return err
	}
	a.log.Warn("part of the metadata is lost: files may be missing, or as they were earlier")
	return a.store.Salvage()
}

func (a *Array) startEpoch(clean bool) error {
	if !clean {
		a.log.Info("the array was not stopped cleanly; it is as of its last commit", "commit", a.ledger.Tail().Record)
	}
	for _, m := range a.pool.Select((*pool.Member).Online) {
		if record, _ := a.ledger.Published().Member(m.ID); record.Leaving {
			a.reinstate(m)
		}
	}
	if err := a.ledger.StartEpoch(); err != nil {
		return err
	}
	if !clean {
		err := a.update(func(tx *metadata.Tx) error {
			tx.SkipNumbers(metadata.MaxUncommittedNumbers)
			return nil
		})
		if err != nil {
			return err
		}
	}
	size, _ := a.store.Size()
	a.granted.Store(size - 1) // what is there may stay, and the next change looks at the reserve
	for _, m := range a.pool.Members() {
		a.pool.Regain(m, a.reserveFor(size))
		if !clean {
			a.pool.Sweep(m)
		}
	}
	if !a.ledger.Behind() {
		return nil
	}
	return a.ledger.Publish()
}

func (a *Array) start() {
	for _, m := range a.pool.Select(ledger.Absent) {
		if !m.Failed() {
			a.log.Warn("disk is missing", "event", "disk_failed", "disk", m.Path(), "cause", "it was not found")
		}
	}
	for _, m := range a.pool.Members() {
		if !m.Online() && a.options.Expected != nil && a.options.Expected(m.Path()) {
			a.paths.add(m.Path())
		}
	}
	patience, cancel := context.WithTimeout(context.Background(), verifyPatience)
	defer cancel()
	if err := a.verifySuspects(patience, new(tally)); err != nil && patience.Err() == nil {
		a.log.Warn("verifying the disks that were behind", "error", err)
	}

	var ctx context.Context
	ctx, a.stop = context.WithCancel(context.Background())
	a.healer.due.Store(true)
	// Probing notices disks that vanish while nothing is written to them.
	a.host.Repeat(ctx, &a.background, probeInterval, nil, a.pool.Probe)
	a.host.Repeat(ctx, &a.background, probeInterval, nil, a.decodedStripes.sweep)
	a.host.Repeat(ctx, &a.background, probeInterval, nil, a.watchDisks)
	a.host.Repeat(ctx, &a.background, probeInterval, nil, func() { a.heal(ctx) })
	if !a.readOnly {
		a.host.Repeat(ctx, &a.background, probeInterval, nil, a.lookForReturns)
		a.host.Repeat(ctx, &a.background, probeInterval, nil, func() { a.tendLogs(ctx) })
		a.host.Repeat(ctx, &a.background, scrubTick, nil, func() { a.scrubInBackground(ctx) })
		a.host.Repeat(ctx, &a.background, tick, a.wake, (&housekeeper{Array: a, allSafeAt: a.host.Now()}).round)
		a.host.Repeat(ctx, &a.background, cleanInterval, nil, func() { a.cleanInBackground(ctx) })
	}
}

// history is the ledger as the metadata sees it.
type history struct {
	*ledger.Ledger
	replay func(visit func(record []byte) error) error
}

func (h history) Head() string { return fmt.Sprint(h.Tail()) }

func (h history) Replay(apply func(batch []byte) error) error {
	return h.replay(func(encoded []byte) error {
		r, err := decodeRecord(encoded)
		if err != nil || len(r.batch) == 0 {
			return err
		}
		return apply(r.batch)
	})
}
