package raid

import (
	"log/slog"
	"maps"
	"sync"

	"sxfs/metadata"
)

// troubles are what is known to be wrong but is on no disk, for Status to tell.
type troubles struct {
	mu sync.Mutex
	// The last error of each kind of work, or nil if that has succeeded since.
	commit, checkpoint, labels, logs error
	// unrecorded has the stripes whose damage could not be recorded, with their lost spans.
	unrecorded map[metadata.StripeID][]metadata.Span
}

// note sets one of the errors, and logs it if it is new.
func (t *troubles) note(which *error, err error, log *slog.Logger) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && (*which == nil || (*which).Error() != err.Error()) {
		log.Error("the metadata cannot be written", "error", err)
	}
	*which = err
}

func (t *troubles) stuck() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, err := range [...]error{t.commit, t.checkpoint, t.labels, t.logs} {
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *troubles) remember(id metadata.StripeID, lost []metadata.Span) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unrecorded == nil {
		t.unrecorded = make(map[metadata.StripeID][]metadata.Span)
	}
	t.unrecorded[id] = lost
}

func (t *troubles) forget(id metadata.StripeID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.unrecorded, id)
}

func (t *troubles) damage() map[metadata.StripeID][]metadata.Span {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.unrecorded)
}

// lost returns the spans of a stripe that were found lost, but not recorded.
func (t *troubles) lost(id metadata.StripeID) []metadata.Span {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.unrecorded[id]
}
