//go:build !purego

package fused

import (
	"testing"

	"sxfs/asm"
)

// An unknown name would leave only plain Go, which no other test would notice.
func TestTheChoiceOfAsmIsKnown(t *testing.T) {
	if _, ok := byName[asm.Kernel()]; !ok {
		t.Fatalf("no instruction set is named %q", asm.Kernel())
	}
}
