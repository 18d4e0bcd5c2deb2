//go:build !amd64

package memif

// storeIndex publishes head or tail after the writes that precede it.
func storeIndex(p *uint16, value uint16) { swapIndex(p, value) }

func claimLines([]uint64) {}
