package metadata

// Format returns the one piece of a new filesystem's checkpoint, which holds
// only its top directory.
func Format(root Inode) []byte {
	var (
		e   batchEncoder
		sum totals
	)
	add := func(key string, value []byte) {
		e.add(key, value)
		sum = sum.plus(totalsOf(key, value))
	}
	add(counterKind, newValue(uint64(Root), 1))
	add(makeKey(inodeKind, uint64(Root)), root.encode())
	return e.finish(sum)
}
