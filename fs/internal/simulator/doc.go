// Package simulator has only tests. They run the real array, metadata and core
// on disks in memory, under faults and power cuts that follow from a seed, and
// hold the result against a model. docs/reliability.md describes the method.
package simulator
