package disktest

import "runtime"

// Allocated returns how many bytes a call allocates, for tests of what parses a disk.
func Allocated(call func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	call()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
