package main

import (
	"os"
	"os/exec"

	"github.com/klauspost/reedsolomon"
)

// avx2Peers stands in for peers where our own kernels are those of AVX2.
var avx2Peers = []peer{klauspost("klauspost-avx2", reedsolomon.WithAVX512(false), reedsolomon.WithAVXGFNI(false))}

// repeatWithAVX2 runs this program again with AVX-512 hidden from it. That takes
// a new process, since package asm chooses its kernels once.
func repeatWithAVX2() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.Command(self, os.Args[1:]...)
	command.Env = append(os.Environ(), "GODEBUG=cpu.avx512f=off")
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}
