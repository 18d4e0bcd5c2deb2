package metrics

import (
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/table"
)

// maxCells is how many of a counter's cells get series of their own. A table of a million counted
// entries would otherwise swamp both the scrape and the server that stores it.
const maxCells = 1024

var (
	programInfo    = define("program_info", "The running program.", "program", "architecture")
	tableEntries   = define("table_entries", "Entries in the table.", "table")
	tableSize      = define("table_size_entries", "The most entries that the table takes.", "table")
	tableBytes     = define("table_memory_bytes", "Memory that the table's entries take.", "table")
	profileMembers = define("action_profile_members", "Members of the action profile.", "profile")
	profileGroups  = define("action_profile_groups", "Groups of the action selector.", "profile")
	lostDigests    = define("lost_digests_total", "Digests that came faster than they were collected.", "digest")

	cellPackets    = define("counter_packets_total", "Packets in one cell of a P4 counter.", "counter", "index")
	cellBytes      = define("counter_bytes_total", "Bytes in one cell of a P4 counter.", "counter", "index")
	counterPackets = define("counter_all_packets", "Packets in all the cells of a P4 counter.", "counter")
	counterBytes   = define("counter_all_bytes", "Bytes in all the cells of a P4 counter.", "counter")
	counterOmitted = define("counter_omitted_cells", "Cells of a P4 counter that are not zero and have no series.", "counter")
)

func (s scrape) program(p *device.Objects) {
	s.add(programInfo, 1, p.Program.Name, p.Architecture())
	for _, t := range p.Tables {
		if len(t.Spec.Keys) > 0 { // p4c makes many tables with no key, which only call an action
			s.add(tableEntries, uint64(t.Len()), t.Spec.Name)
			s.add(tableSize, uint64(t.Spec.Size), t.Spec.Name)
			s.add(tableBytes, uint64(t.Bytes()), t.Spec.Name)
		}
	}
	for _, profile := range p.Profiles {
		members, groups := profile.Len()
		s.add(profileMembers, uint64(members), profile.Spec.Name)
		s.add(profileGroups, uint64(groups), profile.Spec.Name)
	}
	for i, d := range p.Digests {
		s.add(lostDigests, d.Lost(), p.Program.LearnLists[i].Name)
	}
	for i, spec := range p.Program.Counters {
		var c cells
		if array := p.Counters[i]; array != nil {
			for index, count := range array.Scan(false) {
				c.note(table.Handle(index), count)
			}
		} else if spec.Table != nil {
			for handle, count := range p.Tables[spec.Table.Index].Counts(false) {
				c.note(handle, count)
			}
		}
		s.counter(spec.Name, &c)
	}
}

// cells gathers a counter, so that nothing is sent while a table is locked.
type cells struct {
	indexes []uint32
	counts  []extern.Count
	all     extern.Count
	omitted uint64
}

func (c *cells) note(index uint32, count extern.Count) {
	c.all.Packets += count.Packets
	c.all.Bytes += count.Bytes
	switch {
	case count == extern.Count{}:
	case len(c.counts) < maxCells:
		c.indexes, c.counts = append(c.indexes, index), append(c.counts, count)
	default:
		c.omitted++
	}
}

func (s scrape) counter(name string, c *cells) {
	for i, count := range c.counts {
		s.add(cellPackets, count.Packets, name, c.indexes[i])
		s.add(cellBytes, count.Bytes, name, c.indexes[i])
	}
	s.add(counterPackets, c.all.Packets, name)
	s.add(counterBytes, c.all.Bytes, name)
	s.add(counterOmitted, c.omitted, name)
}
