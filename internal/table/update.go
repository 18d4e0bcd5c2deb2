package table

// Add adds an entry and returns its handle. It keeps nothing of e.
func (t *Table) Add(e Entry) (Handle, error) {
	if err := t.checkMutable(); err != nil {
		return 0, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.add(&e, false)
}

// Restore adds an entry that was saved, under e.Handle and as idle as it was.
func (t *Table) Restore(e Entry) error {
	if err := t.checkMutable(); err != nil {
		return err
	}
	e.LongPrefix, e.MayBeEmpty = true, true
	t.mu.Lock()
	defer t.mu.Unlock()
	_, err := t.add(&e, true)
	return err
}

func (t *Table) add(e *Entry, restore bool) (Handle, error) {
	body, err := t.prepare(&e.Target)
	if err != nil {
		return 0, err
	}
	slot, hash, err := t.checkAdd(e, restore)
	if err == nil && !t.reserve(slot) {
		err = t.refuse(TableFull, "there is no memory for more than its %d entries; delete some, or give the switch more", t.slots.count)
	}
	if err != nil {
		t.release(body)
		return 0, err
	}
	t.occupy(slot, hash, e)
	if restore {
		t.row(slot)[rowVersion] = byte(e.Handle >> slotBits)
	}
	r := t.ruleOf(slot)
	r.Record = t.entryRecord(body, r, slot)
	t.setRecord(slot, r.Record)
	if t.Spec.Timeouts {
		t.startTimeout(slot, e.Timeout)
	}
	if restore && t.Spec.Timeouts {
		storeTime(t.lastHit(r.Record), t.config.Clock()-int64(e.Idle))
	}
	t.structure.Insert(r)
	t.publish()
	t.lastAdd.Store(uint64(t.config.RCU.Stamp()))
	return t.handle(slot), nil
}

// checkAdd makes bmv2's checks in bmv2's order, and leaves the stored key in t.key.
func (t *Table) checkAdd(e *Entry, restore bool) (slot, hash uint32, err error) {
	if t.layout.kind == keyless {
		return 0, 0, t.refuse(NoTableKey, "it has no key, so it takes no entries; set its default action")
	}
	if err := t.layout.encode(t.key, e.Key, e.Priority, e.LongPrefix); err != nil {
		return 0, 0, t.refuse(BadMatchKey, "%v", err)
	}
	hash = t.hashOf(t.key)
	if other, ok := t.slotOf(t.key, hash, false); ok {
		return 0, 0, t.refuse(DuplicateEntry, "entry %d has that key already; modify or delete it", t.handle(other))
	}
	slot = e.Handle & slotMask
	switch {
	case t.slots.count >= t.size:
		err = t.refuse(TableFull, "it is full at %d entries; delete some, or raise its size in the P4 program", t.size)
	case e.Timeout > 0 && !t.Spec.Timeouts:
		err = t.checkAgeing()
	case !restore:
		slot = t.slots.lowestFree()
	case int(slot) >= t.size || t.slots.has(slot):
		err = t.refuse(InvalidHandle, "handle %d is taken, or is beyond its size of %d", e.Handle, t.size)
	}
	return slot, hash, err
}

// reserve gets all the memory that an entry in a slot needs, so that adding it cannot fail halfway.
// Modify and Delete need none to speak of, since each frees about what it takes.
func (t *Table) reserve(slot uint32) bool {
	old, ok := t.rows.Grow(int(slot+1) * t.rowSize)
	old.Release()
	if !ok || !t.index.reserve() {
		return false
	}
	if t.structure == nil {
		t.structure = t.layout.newStructure(t.arena)
	}
	if !t.arena.Reserve(t.structure.Growth()) {
		t.publish() // the new structure may have moved the arena
		return false
	}
	return true
}

// occupy gives a slot the key in t.key.
func (t *Table) occupy(slot, hash uint32, e *Entry) {
	t.slots.take(slot)
	copy(t.storedKey(slot), t.key)
	t.index.add(hash, slot)
	t.setMetadata(slot, e.Metadata)
	if t.lengths != nil {
		t.lengths[t.layout.prefix.length(t.key)]++
	}
	if t.counter != nil {
		t.config.RCU.Await(t.lastDelete)
		t.zeroCounter(slot)
	}
}

// Modify gives an entry another target. Its counter, meter and timeout go on.
func (t *Table) Modify(h Handle, to Target) error {
	if err := t.checkMutable(); err != nil {
		return err
	}
	t.awaitAdds()
	t.mu.Lock()
	defer t.mu.Unlock()
	slot, err := t.current(h)
	if err != nil {
		return err
	}
	body, err := t.prepare(&to)
	if err != nil {
		return err
	}
	old, r := t.record(slot), t.ruleOf(slot)
	r.Record = t.entryRecord(body, r, slot)
	t.setRecord(slot, r.Record)
	if t.Spec.Timeouts {
		storeTime(t.lastHit(r.Record), loadTime(t.lastHit(old)))
	}
	t.structure.Replace(r)
	t.retire(old)
	return nil
}

// retire ends an update that has put a record out of reach. Its member or group is free to go only
// once that is published.
func (t *Table) retire(record uint32) {
	var body [2]uint64
	copy(body[:], t.body(t.contents, record))
	t.freeRecord(record)
	t.publish()
	t.release(body[:])
}

// Delete deletes an entry.
func (t *Table) Delete(h Handle) error {
	if err := t.checkMutable(); err != nil {
		return err
	}
	t.awaitAdds()
	t.mu.Lock()
	defer t.mu.Unlock()
	slot, err := t.current(h)
	if err != nil {
		return err
	}
	t.rule.Record = 0
	if t.lengths != nil {
		t.lengths[t.layout.prefix.length(t.storedKey(slot))]--
		t.rule.Record = t.cover(slot)
	}
	t.structure.Remove(t.ruleOf(slot))
	t.index.remove(t.hashOf(t.storedKey(slot)), slot)
	t.slots.free(slot)
	t.row(slot)[rowVersion]++
	t.setMetadata(slot, nil)
	if t.Spec.Timeouts {
		t.setTimeout(slot, 0)
	}
	t.retire(t.record(slot))
	t.clearMeter(slot)
	t.lastDelete = t.config.RCU.Stamp()
	return nil
}

// SetMetadata replaces what an entry keeps for the caller.
func (t *Table) SetMetadata(h Handle, metadata []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	slot, err := t.current(h)
	if err == nil {
		t.setMetadata(slot, metadata)
	}
	return err
}

// occupied returns a handle's slot whatever its version, as bmv2 does for counters, meters and timeouts.
func (t *Table) occupied(h Handle) (slot uint32, err error) {
	slot = h & slotMask
	if !t.slots.has(slot) {
		return 0, t.refuse(InvalidHandle, "no entry has handle %d; table_dump lists the handles", h)
	}
	return slot, nil
}

func (t *Table) current(h Handle) (slot uint32, err error) {
	if slot, err = t.occupied(h); err == nil && t.handle(slot) != h {
		err = t.refuse(ExpiredHandle, "entry %d was deleted; its place now has handle %d", h, t.handle(slot))
	}
	return slot, err
}
