package compress

import (
	"errors"
	"fmt"
	"sync"
	"syscall"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/writer"
)

// sizes are those by which bytes are cut up. A script asks for smaller ones.
type sizes struct {
	// unit is the most that is compressed together. Reading one block decodes that much.
	unit int
	// drafts is how many bytes may wait in the metadata.
	drafts int64
	// tail is the size up to which the end of a file that is being appended to waits for more.
	tail int
}

func sizesOn(h *host.Host) sizes {
	if h.Small() {
		return sizes{unit: 16 << 10, drafts: 24 << 10, tail: 1 << 10}
	}
	return sizes{unit: 64 << 10, drafts: 1 << 20, tail: 4 << 10}
}

// Parts are what a compressor works with.
type Parts struct {
	Ledger    *ledger.Ledger
	Catalog   *catalog.Catalog
	Committer *commit.Committer
	Writer    *writer.Writer
	Reader    *Reader
}

// A Compressor is safe for concurrent use.
type Compressor struct {
	// Wake asks for the chore to be run soon.
	Wake chan struct{}

	parts Parts
	host  *host.Host
	sizes sizes

	sealing sync.Mutex // held to rewrite drafts

	observerMu sync.Mutex
	observer   func(metadata.Ino)
}

// New returns a compressor, which follows the setting in the labels.
func New(p Parts) *Compressor {
	h := p.Ledger.Pool.Host
	return &Compressor{parts: p, host: h, sizes: sizesOn(h), Wake: make(chan struct{}, 1)}
}

func (c *Compressor) effort() effort { return effortOf(c.parts.Ledger.Published().Compression) }

// A Link is a transaction that must make extents of some spans.
type Link = func(*metadata.Tx, []metadata.Span) error

// Write is the writer's, for bytes that go to an offset of a file. A large write is
// compressed at once. So is the start of a file, which is often all of it.
func (c *Compressor) Write(ino metadata.Ino, offset int64, data []byte, aligned bool, link Link) error {
	e := c.effort()
	if e == 0 || len(data) == 0 || len(data) > writer.MaxWrite {
		return c.parts.Writer.Write(data, aligned, link)
	}
	if len(data) > c.sizes.unit/2 || offset == 0 {
		if done, err := c.writeUnits(cut(ino, e, data, c.sizes.unit), link); done {
			return err
		}
	}
	if len(data) < c.sizes.tail || len(data) <= c.sizes.unit/2 && offset > 0 && mayShrink(data) {
		if done, err := c.writeDraft(ino, offset, data, link); done {
			return err
		}
	}
	return c.parts.Writer.Write(data, aligned, link)
}

// writeUnits is not done if no parcel shrinks.
func (c *Compressor) writeUnits(parcels []*parcel, link Link) (done bool, err error) {
	room, giveBack := borrow()
	defer giveBack()
	if shrunk, err := shrink(c.host, parcels, room); err != nil || !shrunk {
		return err != nil, err
	}
	return true, c.parts.Writer.Write(join(parcels, room), false, func(tx *metadata.Tx, stored []metadata.Span) error {
		return link(tx, enter(tx, parcels, stored))
	})
}

var errTooManyDrafts = fmt.Errorf("too much waits to be compressed: %w", syscall.ENOSPC)

// writeDraft is not done if there is no room for the draft, even after sealing others.
func (c *Compressor) writeDraft(ino metadata.Ino, offset int64, data []byte, link Link) (done bool, err error) {
	draft := func(tx *metadata.Tx) error {
		if tx.DraftedBytes()+int64(len(data)) > c.sizes.drafts {
			return errTooManyDrafts
		}
		span, filled := tx.AppendDraft(ino, offset, data, c.sizes.unit)
		if filled || tx.DraftedBytes() > c.sizes.drafts/2 {
			c.wake()
		}
		return link(tx, []metadata.Span{span})
	}
	if err := c.parts.Committer.Admit(true); err != nil {
		return true, err
	}
	err = c.parts.Committer.Apply(draft)
	if errors.Is(err, errTooManyDrafts) {
		if err := c.seal(false); err != nil && !errors.Is(err, syscall.ENOSPC) {
			return true, err
		}
		err = c.parts.Committer.Apply(draft)
	}
	return !errors.Is(err, errTooManyDrafts), err
}

func (c *Compressor) wake() {
	select {
	case c.Wake <- struct{}{}:
	default:
	}
}

// Observe has a function told of each file whose bytes have come to take more or less room
// without a write. Once it returns, the function before is no longer called. It takes nil.
func (c *Compressor) Observe(observer func(metadata.Ino)) {
	c.observerMu.Lock()
	defer c.observerMu.Unlock()
	c.observer = observer
}

func (c *Compressor) notify(files map[metadata.Ino]bool) {
	c.observerMu.Lock()
	defer c.observerMu.Unlock()
	for ino := range files {
		if c.observer != nil {
			c.observer(ino)
		}
	}
}
