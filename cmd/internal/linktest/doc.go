// Package linktest holds the tests that need a program, the engine and a real link together: joining,
// shaped links, a virtual machine on a tap, and DPDK on memif.
package linktest
