package memif

// storeIndex publishes head or tail after the writes that precede it. amd64 keeps stores in order by
// itself, and an atomic one would wait for every line of the batch to arrive from the peer's core.
// Not inlining it keeps the compiler from reordering.
//
//go:noinline
func storeIndex(p *uint16, value uint16) { *p = value }

// claimLines starts to take the cache lines at those addresses from the peer's core, all at once.
// Stores would wait for them one after the other. It never faults.
//
//go:noescape
func claimLines(addresses []uint64)
