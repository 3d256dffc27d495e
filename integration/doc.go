// Package integration tests sxfs as people use it: the built binary, on real
// mounts, over scratch directories, image files and loop devices.
//
// Tests named TestAsRoot... need root. The flag -full gives the drill all of
// Go's source tree, and -race-server builds sxfs with the race detector. The
// test cache cannot see changes to the binary, so run with -count=1.
package integration
