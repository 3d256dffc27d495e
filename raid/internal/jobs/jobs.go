// Package jobs runs an array's long work: scrubbing, healing, and carrying out the plan.
// One job runs at a time, healing comes before the others, and one that the array began
// gives way to one that a user asks for. All that a job has achieved is in the metadata
// or the labels, so it resumes after a crash.
package jobs

import (
	"errors"
	"sync"

	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
	"sxfs/raid/internal/writer"
)

// Parts are what jobs work with.
type Parts struct {
	Pool      *pool.Pool
	Ledger    *ledger.Ledger
	Catalog   *catalog.Catalog
	Committer *commit.Committer
	Writer    *writer.Writer
	Walker    *walk.Walker
	Mover     *mover.Mover
	Members   *members.Manager
	Signals   *chores.Signals
}

// A Runner runs jobs. It is safe for concurrent use.
type Runner struct {
	Parts
	Scheduler
	host *host.Host
}

// New returns a runner.
func New(p Parts) *Runner { return &Runner{Parts: p, host: p.Pool.Host} }

// A job is one piece of long work, and what it has done so far.
type job struct {
	walk.Stats
	name    string   // that Status shows
	unasked bool     // the array began it by itself
	targets sync.Map // the members that strips are rebuilt onto
	retries int
}

// newJob returns a job that Status shows.
func (r *Runner) newJob(name string, progress func(Progress)) *job {
	j, speed := &job{name: name}, new(speedometer)
	j.Report = func() {
		speed.note(r.host.Now(), j.Done)
		p := speed.estimate(j.Done, j.Total, r.Catalog.Layout().Capacity)
		r.current.Store(&Job{j.name, p})
		progress(p)
	}
	return j
}

// unwatched is the progress of a job that nobody waits for.
func unwatched(Progress) {}

// mayRetry tells whether the job should try once more.
func (j *job) mayRetry() bool {
	j.retries++
	return j.retries < 20
}

// run runs a job that a user asked for, between two commits: the first gives
// all full stripes records, and the second makes the job's work durable.
func (r *Runner) run(work func() error) error {
	end, err := r.Begin()
	if err != nil {
		return err
	}
	defer end()
	defer r.retryIfHealable() // what a job leaves undone, the healer takes up
	r.Pool.Probe()
	if err := r.Committer.Writable(); err != nil {
		return err
	}
	if err := r.Committer.Commit(); err != nil {
		return err
	}
	err = work()
	if err == nil {
		err = r.Mover.EvacuateDamaged()
	}
	if commitErr := r.Committer.Commit(); commitErr != nil {
		return errors.Join(err, commitErr)
	}
	return errors.Join(err, r.Committer.Publish())
}
