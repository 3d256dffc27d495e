package raid

import (
	"cmp"
	"fmt"
	"math"

	"sxfs/metadata"
	"sxfs/raid/internal/compress"
)

// CheckCompression refuses a setting other than "none", "zstd" and "zstd:LEVEL".
func CheckCompression(setting string) error {
	_, err := compress.Parse(setting)
	return err
}

// SetCompression chooses, durably, how new writes are stored. With the first setting other
// than "none" the array becomes one that earlier releases refuse, which it tells.
func (a *Array) SetCompression(setting string) (featureAdded bool, err error) {
	setting, err = compress.Parse(setting)
	if err != nil {
		return false, err
	}
	if err := a.Writable(); err != nil {
		return false, fmt.Errorf("the compression cannot be changed: %w", err)
	}
	err = a.committer.WithLedger(func() (err error) {
		featureAdded, err = a.ledger.SetCompression(labelled(setting))
		return err
	})
	return featureAdded, err
}

// labelled returns a checked setting as the labels have it.
func labelled(setting string) string {
	if setting == compress.None {
		return ""
	}
	return setting
}

func (a *Array) compression() string { return cmp.Or(a.ledger.Published().Compression, compress.None) }

// compressionRatio is 1 if nothing is compressed.
func compressionRatio(tx *metadata.Tx) float64 {
	if stored := tx.LiveBytes(); stored > 0 {
		return math.Round(float64(tx.PlainBytes())/float64(stored)*100) / 100
	}
	return 1
}

// OnResize has a function told of each file whose Saved has changed with no change by a user.
// It must not block. Once OnResize returns, the function before is no longer called. It takes nil.
func (a *Array) OnResize(tell func(metadata.Ino)) { a.compressor.Observe(tell) }
