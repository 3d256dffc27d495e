package disk

import (
	"fmt"
	"runtime"
	"syscall"
	"unsafe"
)

// Buffer returns zeroed memory that is aligned for Read and Write. The garbage
// collector frees it.
//
// Were it inlined, the memory could lie on a stack, and stacks move.
//
//go:noinline
func Buffer(size int) []byte {
	if size%BlockSize == 0 {
		// The allocator aligns most whole numbers of blocks unasked.
		if p := make([]byte, size); misalignment(p) == 0 {
			return p
		}
	}
	p := make([]byte, size+BlockSize)
	start := (BlockSize - misalignment(p)) % BlockSize
	return p[start : start+size : start+size]
}

// HugeBuffer is Buffer for memory that serves many large transfers. It asks for
// huge pages, which the kernel pins and hands to a device at far less cost.
func HugeBuffer(size int) []byte {
	const hugePage = 2 << 20
	p := Buffer(size)
	if size >= hugePage/8 {
		start := uintptr(unsafe.Pointer(&p[0]))
		from, to := start&^(hugePage-1), (start+uintptr(size)+hugePage-1)&^(hugePage-1)
		advise := func(advice uintptr) { _, _, _ = syscall.Syscall(syscall.SYS_MADVISE, from, to-from, advice) } // only a hint
		advise(syscall.MADV_HUGEPAGE)
		runtime.AddCleanup(&p[0], advise, syscall.MADV_NOHUGEPAGE) // or the kernel would refill what Go gives back
	}
	return p
}

func misalignment(p []byte) int {
	return int(uintptr(unsafe.Pointer(unsafe.SliceData(p))) % BlockSize)
}

// CheckRange returns an error that matches syscall.EINVAL unless a range is
// whole blocks within a disk of the given size.
func CheckRange(offset, length, size int64) error {
	switch {
	case offset%BlockSize != 0 || length%BlockSize != 0:
		return fmt.Errorf("%d bytes at %d are not whole blocks: %w", length, offset, syscall.EINVAL)
	case offset < 0 || length < 0 || length > size-offset:
		return fmt.Errorf("%d bytes at %d lie outside the disk: %w", length, offset, syscall.EINVAL)
	}
	return nil
}

// CheckTransfer is CheckRange for a read or write of p, which must be aligned too.
func CheckTransfer(p []byte, offset, size int64) error {
	if len(p) > 0 && misalignment(p) != 0 {
		return fmt.Errorf("the buffer is not aligned to a block: %w", syscall.EINVAL)
	}
	return CheckRange(offset, int64(len(p)), size)
}
