package raid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/compress"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/jobs"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/walk"
	"sxfs/raid/internal/writer"
)

const (
	// choreInterval is how often most background work looks for something to do.
	choreInterval = time.Second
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
		o.Index = cmp.Or(o.Index, DefaultIndex())
		if o.Index == "" {
			return nil, errors.New("there is no cache folder for the index; name one with --index")
		}
	}
	o.ReadOnly = o.ReadOnly || o.Salvage
	o.ScrubInterval = cmp.Or(o.ScrubInterval, 30*24*time.Hour)
	o.SpareDelay = cmp.Or(o.SpareDelay, 10*time.Minute)
	o.DiskTimeout = cmp.Or(o.DiskTimeout, 30*time.Second)
	h := *cmp.Or(o.Host, host.Real())
	h.Log = cmp.Or(o.Log, h.Log)
	l, err := o.matched().Assemble(&h, paths, o.Key, o.ReadOnly, o.DiskTimeout)
	if errors.Is(err, disk.ErrBusy) {
		AwaitHandover(paths)
		l, err = o.matched().Assemble(&h, paths, o.Key, o.ReadOnly, o.DiskTimeout) // its holder may also have gone just now
	}
	if err != nil {
		return nil, explainLocked(err)
	}
	a := &Array{host: &h, pool: l.Pool, ledger: l, signals: chores.NewSignals(), closed: make(chan struct{})}
	var watching context.Context
	watching, a.stopWatching = context.WithCancel(context.Background())
	a.host.Watch(watching, &a.watchdog, commit.Tick, func() { a.pool.Watch(o.DiskTimeout) })
	if err := a.load(o); err != nil {
		defer a.stopWatching()
		return nil, errors.Join(a.explain(err), a.pool.Close())
	}
	online, matched := a.DiskPaths(), o.matched()
	unknown := a.pool.Select(func(m *pool.Member) bool { return !m.Online() && l.Drive(m).Identity == "" })
	for _, path := range paths {
		// A glob also matches blank drives, and a copy may be made onto one of those. But a drive that
		// could not be read may be a member that no search would recognise.
		mayBeMember := slices.Contains(online, path) || len(unknown) > 0 && l.Obstacle(path) != ""
		if matched == nil || !matched(path) || mayBeMember {
			a.members.LookAt(path)
		}
	}
	a.start(o)
	return a, nil
}

// matched tells which paths a search covers. It is nil if there is no search.
func (o Options) matched() ledger.Matched {
	if o.Search == nil {
		return nil
	}
	return o.Expected
}

// DiskPaths lists the disks that are online. Unlike Status, it calls none of them.
func (a *Array) DiskPaths() (paths []string) {
	for _, m := range a.pool.Select((*pool.Member).Online) {
		paths = append(paths, m.Path())
	}
	return paths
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
func (a *Array) load(o Options) (err error) {
	a.committer, err = commit.Open(a.ledger, a.signals, commit.Options{Index: o.Index, ReadOnly: o.ReadOnly, Salvage: o.Salvage})
	if err != nil {
		return err
	}
	a.committer.Store().NameSnapshotDir(cmp.Or(o.SnapshotDir, metadata.DefaultSnapshotDir))
	a.wire(o)
	a.scrubber, err = jobs.NewScrubber(a.jobs)
	if err == nil && !a.committer.ReadOnly() {
		a.members.ReinstateAll()
		err = a.committer.StartEpoch()
	}
	if err != nil {
		return errors.Join(err, a.committer.Abort())
	}
	return nil
}

// wire makes the parts, each from those before it.
func (a *Array) wire(o Options) {
	a.catalog = a.committer.Catalog()
	a.writer = writer.New(a.catalog, a.committer)
	a.reader = reader.New(a.ledger.Published().Array, a.pool, a.catalog)
	a.repairer = repair.New(a.pool, a.catalog, a.committer, a.reader, a.signals)
	a.unpacker = compress.NewReader(a.host, a.repairer.Read)
	a.compressor = compress.New(compress.Parts{Ledger: a.ledger, Catalog: a.catalog, Committer: a.committer, Writer: a.writer, Reader: a.unpacker})
	a.walker = walk.New(a.ledger, a.catalog, a.repairer, a.signals, a.committer.RecordBadStrips)
	a.space = space.New(a.pool, a.catalog, a.writer.Placed, a.committer.Recount)
	a.holdings = space.NewHoldings(a.host, a.catalog, a.committer.Changes)
	a.mover = mover.New(a.ledger, a.catalog, a.committer, a.repairer, a.walker, a.space)
	a.members = members.New(a.ledger, a.catalog, a.committer, a.space, a.signals,
		members.Options{
			SpareDelay: o.SpareDelay, DiskTimeout: o.DiskTimeout, Returned: a.repairer.ForgetLosses,
			Search: o.Search, OnlyOriginals: o.OnlyOriginals, Matched: o.matched(),
		})
	a.jobs = jobs.New(jobs.Parts{
		Pool: a.pool, Ledger: a.ledger, Catalog: a.catalog, Committer: a.committer, Writer: a.writer,
		Walker: a.walker, Mover: a.mover, Members: a.members, Signals: a.signals,
	})
}

// start sets the background work going.
func (a *Array) start(o Options) {
	for _, m := range a.pool.Members() {
		if ledger.Absent(m) && !m.Failed() {
			a.host.Log.Warn("disk is missing", "event", "disk_failed", "disk", m.Path(), "cause", cmp.Or(a.ledger.Obstacle(m.Path()), "it was not found"))
		}
		if !m.Online() && o.Expected != nil && o.Expected(m.Path()) {
			a.members.LookAt(m.Path())
		}
	}
	patience, cancel := context.WithTimeout(context.Background(), verifyPatience)
	defer cancel()
	if err := a.jobs.VerifySuspectsFrom(patience, a.committer.FirstDoubted()); err != nil && patience.Err() == nil {
		a.host.Log.Warn("verifying the disks that were behind", "error", err)
	}

	var ctx context.Context
	ctx, a.stop = context.WithCancel(context.Background())
	repeat := func(interval time.Duration, chore func()) { a.host.Repeat(ctx, &a.background, interval, nil, chore) }
	a.signals.HealingDue.Store(true)
	repeat(choreInterval, a.pool.Probe) // which notices disks that vanish while nothing is written to them
	repeat(choreInterval, a.reader.Sweep)
	repeat(choreInterval, a.members.Watch)
	repeat(choreInterval, func() { a.jobs.Heal(ctx) })
	if !a.committer.ReadOnly() {
		repeat(choreInterval, a.members.LookForReturns)
		repeat(choreInterval, func() { a.committer.TendLogs(ctx) })
		repeat(jobs.ScrubTick, a.scrubber.Background(ctx, o.ScrubInterval, o.ScrubRate))
		a.host.Repeat(ctx, &a.background, commit.Tick, a.signals.Wake, a.committer.Housekeeper())
		repeat(choreInterval, a.mover.Cleaner(ctx, &a.signals.Requests))
		a.host.Repeat(ctx, &a.background, choreInterval, a.compressor.Wake, a.compressor.Chore(ctx, &a.signals.Requests))
		if o.Index != "" {
			repeat(commit.Tick, a.committer.Marker())
		}
		repeat(choreInterval, a.mover.Defragmenter(ctx, a.signals, a.jobs.Idle))
	}
}
