package commit

import (
	"cmp"
	"sync"
)

// lastErrors has the last error of each kind of work, or nil if that has succeeded since.
type lastErrors struct {
	mu                               sync.Mutex
	commit, checkpoint, labels, logs error
}

// note sets one of the last errors, and logs it if it is new.
func (c *Committer) note(which *error, err error) {
	c.errors.mu.Lock()
	defer c.errors.mu.Unlock()
	if err != nil && (*which == nil || (*which).Error() != err.Error()) {
		c.host.Log.Error("the metadata cannot be written", "error", err)
	}
	*which = err
}

// LastError tells why the metadata cannot be written, or is nil.
func (c *Committer) LastError() error {
	e := &c.errors
	e.mu.Lock()
	defer e.mu.Unlock()
	return cmp.Or(e.commit, e.checkpoint, e.labels, e.logs)
}
