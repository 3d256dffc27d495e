package core

import (
	"errors"

	"sxfs/metadata"
)

// Inode numbers and directory cookies come from one counter. NFS clients keep
// both across a crash, so none is given out that the next mount could give again:
// see [metadata.Tx.SkipNumbers].

// cookieOf keeps clear of the cookies of "." and "..".
func cookieOf(number uint64) uint64 { return number + parentCookie }

// An outOfNumbersError means that the counter must be committed before it gives
// another number, and first be raised to floor if it is lower.
type outOfNumbersError struct{ floor uint64 }

func (outOfNumbersError) Error() string { return "no number can be given out before a commit" }

// checkNextNumber tells whether the next number is safe to give out, with a
// cookie that comes last in dir. In an array that an earlier sxfs wrote
// to, a directory's cookies may be ahead of the counter.
func (f *FS) checkNextNumber(tx *metadata.Tx, dir *Inode) error {
	next := tx.LastNumber() + 1
	if next > f.lastSafeNumber.Load() || cookieOf(next) <= dir.LastCookie {
		return outOfNumbersError{floor: dir.LastCookie}
	}
	return nil
}

// newCookie returns a place at the end of a directory's listing.
func (f *FS) newCookie(tx *metadata.Tx, dir *Inode) (uint64, error) {
	if err := f.checkNextNumber(tx, dir); err != nil {
		return 0, err
	}
	tx.SkipNumbers(1)
	return cookieOf(tx.LastNumber()), nil
}

// withNumbers runs a transaction that takes a number, after a commit if it needs one.
func (f *FS) withNumbers(transact func(func(*metadata.Tx) error) error, change func(*metadata.Tx) error) error {
	for {
		err := transact(change)
		out, is := errors.AsType[outOfNumbersError](err)
		if !is {
			return err
		}
		if err := f.renewNumbers(out.floor); err != nil {
			return err
		}
	}
}

// renewNumbers commits the counter, at floor or above. If nothing has changed, it
// writes nothing.
func (f *FS) renewNumbers(floor uint64) error {
	var last uint64
	err := f.array.View(func(tx *metadata.Tx) error {
		last = tx.LastNumber()
		return nil
	})
	if err == nil && last < floor {
		last = floor
		err = f.array.Update(func(tx *metadata.Tx) error {
			tx.SkipNumbers(floor - min(floor, tx.LastNumber()))
			return nil
		})
	}
	if err == nil {
		err = f.array.Commit()
	}
	if err == nil { // overtaking a later call only brings the next commit forward
		f.lastSafeNumber.Store(last + metadata.MaxUncommittedNumbers)
	}
	return err
}
