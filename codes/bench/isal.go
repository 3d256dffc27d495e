//go:build isal

package main

/*
#cgo LDFLAGS: -lisal
#include <stdint.h>
#include <isa-l/erasure_code.h>

static void multiply(int length, int k, int rows, unsigned char *tables, uintptr_t *from, uintptr_t *to) {
	ec_encode_data(length, k, rows, tables, (unsigned char **)from, (unsigned char **)to);
}
*/
import "C"

import (
	"errors"
	"runtime"
	"unsafe"
)

func init() { peers = append(peers, isal) }

func isal(shards [][]byte, parity int) (side, error) {
	k := len(shards) - parity
	matrix, inverse := make([]C.uchar, len(shards)*k), make([]C.uchar, k*k)
	C.gf_gen_cauchy1_matrix(&matrix[0], C.int(len(shards)), C.int(k))

	// job multiplies k shards by some rows. The shards are on the heap, which does
	// not move, and pinning them for each call would count against ISA-L.
	job := func(rows []C.uchar, from, to int) func() error {
		tables := make([]C.uchar, 32*k*parity)
		C.ec_init_tables(C.int(k), C.int(parity), &rows[0], &tables[0])
		addresses, length := make([]C.uintptr_t, len(shards)), C.int(len(shards[0]))
		for i, shard := range shards {
			addresses[i] = C.uintptr_t(uintptr(unsafe.Pointer(&shard[0])))
		}
		return func() error {
			C.multiply(length, C.int(k), C.int(parity), &tables[0], &addresses[from], &addresses[to])
			runtime.KeepAlive(shards)
			return nil
		}
	}
	encode := job(matrix[k*k:], 0, k)
	if C.gf_invert_matrix(&matrix[parity*k], &inverse[0], C.int(k)) != 0 {
		return side{}, errors.New("ISA-L cannot invert its matrix")
	}
	return side{"isa-l", map[string]func() error{"encode": encode, "decode": job(inverse, parity, 0)}}, nil
}
