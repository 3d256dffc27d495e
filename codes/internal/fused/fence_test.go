package fused

import (
	"os"
	"sync"
	"syscall"
	"testing"
)

// There are pens for so many buffers, of up to so many bytes.
const pens, penSize = 40, 128 << 10

// fencedPens returns runs of memory, each between two pages that fault.
var fencedPens = sync.OnceValues(func() (list [][]byte, err error) {
	stride := os.Getpagesize() + penSize
	memory, err := syscall.Mmap(-1, 0, (pens+1)*stride, syscall.PROT_NONE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	for i := 0; i < pens && err == nil; i++ {
		list = append(list, memory[i*stride+os.Getpagesize():][:penSize])
		err = syscall.Mprotect(list[i], syscall.PROT_READ|syscall.PROT_WRITE)
	}
	return list, err
})

// runFenced runs a kernel on buffers that start, and then on ones that end, where
// a stray read crashes the test. It leaves out buffers that are too long for that.
func runFenced(t *testing.T, sizes []int, kernel func(buffers [][]byte)) {
	t.Helper()
	list, err := fencedPens()
	if err != nil {
		t.Fatal(err)
	}
	var starting, ending [][]byte
	for i, size := range sizes {
		if size > penSize {
			return
		}
		starting, ending = append(starting, list[i][:size]), append(ending, list[i][penSize-size:])
	}
	kernel(starting)
	kernel(ending)
}
