// Package members decides which disks make up an array: it takes in new ones, takes back
// those that return, puts spares to work, and releases those that hold nothing. It moves
// no data. It writes to no disk that is not a member or was not named as new, and lets
// none go that the array cannot do without.
package members

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
)

// stragglerGrace is how long after a failure of the array no disk is given up.
// Disks that went together come back together, but not in the same instant.
const stragglerGrace = 30 * time.Second

// Committer is what a manager needs of a commit.Committer.
type Committer interface {
	WithLedger(work func() error) error
	Replan(change func(*label.Plan)) error
	Publish() error
	Reserve(*stripe.Layout) int
	FitReserve()
}

// Options say how long a disk may be gone, and a call to one may take.
type Options struct {
	// Matched tells which paths no user has chosen.
	Matched                 ledger.Matched
	SpareDelay, DiskTimeout time.Duration
	Returned                func() // is called when a disk is back online
	// Search, unless nil, lists paths at which disks may have returned under new names.
	Search func() []string
	// OnlyOriginals has a copy of a disk left alone, also at a path that the array was given.
	OnlyOriginals bool
}

// A Manager is safe for concurrent use.
type Manager struct {
	host      *host.Host
	pool      *pool.Pool
	ledger    *ledger.Ledger
	catalog   *catalog.Catalog
	committer Committer
	space     *space.Gauge
	signals   *chores.Signals
	options   Options

	changing sync.Mutex
	paths    knownPaths
	search   search
	began    time.Time
	forced   sync.Map // has lists of paths that a rebuild may overwrite
	grace    chores.Deadline
	// These were so at the last Watch.
	overdue, sick catalog.DiskSet
}

// New returns a manager for a ledger's members.
func New(l *ledger.Ledger, c *catalog.Catalog, committer Committer, g *space.Gauge, signals *chores.Signals, o Options) *Manager {
	return &Manager{host: l.Pool.Host, pool: l.Pool, ledger: l, catalog: c, committer: committer, space: g, signals: signals, options: o, began: l.Pool.Host.Now()}
}

// Change runs work that sets up or ends a change of disks or geometry, one at a time.
func (m *Manager) Change(work func() error) error {
	m.changing.Lock()
	defer m.changing.Unlock()
	return work()
}

// publishFlags publishes who is leaving, which is part of the plan.
func (m *Manager) publishFlags() error { return m.committer.Replan(func(*label.Plan) {}) }

// GivenUp tells whether a member has been gone for too long to wait for.
func (m *Manager) GivenUp(d *pool.Member) bool {
	if !ledger.Absent(d) {
		return false
	}
	return d.Leaving.Load() || d.Downtime() >= m.options.SpareDelay && !m.grace.Ahead(m.pool.Now())
}

// Watch makes healing due when a disk has been gone too long or falls sick, or it is time
// for another try. It is a chore of its own, since the healer may be at work for days.
func (m *Manager) Watch() {
	if m.ledger.Quorum() != nil {
		m.grace.Set(m.pool.Now().Add(stragglerGrace))
	}
	overdue, sick := catalog.SetOf(m.pool, m.GivenUp), catalog.SetOf(m.pool, (*pool.Member).Sick)
	if m.signals.RetryHealing.Passed(m.host.Now()) || !overdue.Within(m.overdue) || !sick.Within(m.sick) {
		m.signals.HealingDue.Store(true)
	}
	m.overdue, m.sick = overdue, sick
}

// Vacancies are the absent members that no disk has joined for. The first has been gone
// longest, and is the least likely to come back.
func (m *Manager) Vacancies() []*pool.Member {
	vacancies := m.pool.Select(func(d *pool.Member) bool { return ledger.Absent(d) && !d.Leaving.Load() })
	slices.SortStableFunc(vacancies, func(a, b *pool.Member) int { return a.OfflineSince().Compare(b.OfflineSince()) })
	return vacancies
}

// enoughActive tells whether a new stripe can have all its strips.
func (m *Manager) enoughActive() bool {
	return len(m.pool.Candidates(nil)) >= m.catalog.Layout().Width()
}

// at finds the online member that a path leads to.
func (m *Manager) at(path string) *pool.Member {
	for _, d := range m.pool.Select((*pool.Member).Online) {
		same := make(chan bool, 1) // a disk that hangs may keep its path from being looked at
		if m.host.Within(time.Second, func() { same <- ledger.SameFile(path, d.Path()) }) && <-same {
			return d
		}
	}
	return nil
}

// Find finds a member by its path, or by its id or at least four characters of that.
func (m *Manager) Find(name string) (*pool.Member, error) {
	found := m.pool.Select(func(d *pool.Member) bool {
		return d.Path() == name || len(name) >= 4 && strings.HasPrefix(d.ID.String(), strings.ToLower(name))
	})
	// A new disk may be where a dead one was.
	if i := slices.IndexFunc(found, func(d *pool.Member) bool { return d.Online() && d.Path() == name }); i >= 0 {
		return found[i], nil
	}
	switch len(found) {
	case 0:
		if d := m.at(name); d != nil {
			return d, nil
		}
		return nil, fmt.Errorf("%s is neither the path nor the id of one of the array's disks; sxfs status lists them", name)
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("%s matches %d disks; give the id that sxfs status shows", name, len(found))
}
