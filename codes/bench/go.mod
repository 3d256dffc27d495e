module sxfs/codes/bench

go 1.26.0

require (
	github.com/klauspost/reedsolomon v1.14.2
	sxfs v0.0.0
)

require (
	github.com/hashicorp/golang-lru/v2 v2.0.7 // indirect
	github.com/klauspost/cpuid/v2 v2.3.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace sxfs => ../..
