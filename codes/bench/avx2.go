package main

import (
	"os"
	"os/exec"

	"github.com/klauspost/reedsolomon"

	"sxfs/asm"
)

// hideAVX512 is the value of GODEBUG that holds our own kernels to AVX2.
const hideAVX512 = "cpu.avx512f=off"

// addAVX2Peer matches our AVX2 kernels with a peer that is held to the same. If
// AVX-512 is only hidden from us, the others would still use it, and are left out.
func addAVX2Peer() {
	if asm.Kernel() != "AVX2" {
		return
	}
	if os.Getenv("GODEBUG") == hideAVX512 {
		peers = nil
	}
	peers = append(peers, klauspost("klauspost-avx2", reedsolomon.WithAVX512(false), reedsolomon.WithAVXGFNI(false)))
}

// repeatWithAVX2 runs this program again with AVX-512 hidden from it, if it has
// that. It takes a new process, since package asm chooses its kernels once.
func repeatWithAVX2() error {
	if asm.Kernel() != "AVX-512" {
		return nil
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.Command(self, os.Args[1:]...)
	command.Env = append(os.Environ(), "GODEBUG="+hideAVX512)
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}
