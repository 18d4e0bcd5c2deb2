package table

// SlotOffset is where, from a record's address, the four bytes of its entry's slot are.
const SlotOffset = tagSlotShift / 8

// TouchPrecision is how many nanoseconds old the time of a last hit may be before a worker, if there
// are several, writes it again. They would fight over a busy entry's cache line, and timeouts are in
// milliseconds.
const TouchPrecision = 500_000

// LastHitOffset returns where, from a record's address, the time of its last hit is.
func (t *Table) LastHitOffset() int { return -int(t.front()) }
