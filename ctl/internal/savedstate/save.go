package savedstate

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// Save returns the state of the program that commands address, and of the traffic manager. It
// returns bytes, and takes no writer, because other controllers' edits wait for it.
func Save(d *device.Device) ([]byte, error) {
	p, err := d.Program()
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	w := &writer{encoder: json.NewEncoder(&file)}
	w.err = w.encoder.Encode(headerOf(p.Program))
	w.note(d.Alone(func() error {
		for _, profile := range p.Profiles {
			w.profile(profile)
		}
		for _, t := range p.Tables {
			w.table(t)
		}
		return nil
	}))
	w.externs(p)
	w.add(record{Traffic: new(d.TM().State())})
	w.add(record{End: new(w.records)})
	return file.Bytes(), w.err
}

// writer keeps its first error.
type writer struct {
	encoder *json.Encoder
	records int
	err     error
}

func (w *writer) add(r record) {
	w.records++
	w.note(w.encoder.Encode(r))
}

func (w *writer) note(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *writer) profile(p *table.Profile) {
	for _, m := range p.Members() {
		w.add(record{Member: &member{p.Spec.Name, m.Handle, m.Action.Name, convert[octets](m.Data)}})
	}
	for _, g := range p.Groups() {
		shares := make([]share, len(g.Members))
		for i, s := range g.Members {
			shares[i] = share(s)
		}
		w.add(record{Group: &group{p.Spec.Name, g.Handle, shares}})
	}
}

func (w *writer) table(t *table.Table) {
	start := &contents{Name: t.Spec.Name}
	if t.DefaultChanged() {
		to, err := t.Default()
		w.note(err)
		if err == nil {
			start.Default = new(fromTarget(to))
		}
	}
	if start.Default == nil && t.Len() == 0 && len(t.Spec.Entries) == 0 {
		return
	}
	w.add(record{Table: start})
	for e := range t.Entries() {
		saved := entry{
			Handle: e.Handle, Key: make([]match, len(e.Key)), target: fromTarget(e.Target),
			Timeout: int64(e.Timeout), Metadata: e.Metadata,
		}
		if hasPriorities(t) {
			saved.Priority = e.Priority
		}
		for i, m := range e.Key {
			saved.Key[i] = match{m.Value, m.Mask, m.End, m.PrefixLen}
		}
		w.add(record{Entry: &saved})
	}
}

func hasPriorities(t *table.Table) bool {
	return t.Spec.Kind == program.MatchTernary || t.Spec.Kind == program.MatchRange
}

func fromTarget(to table.Target) target {
	switch to.Kind {
	case table.ToMember:
		return target{Member: new(to.Handle)}
	case table.ToGroup:
		return target{Group: new(to.Handle)}
	}
	return target{Action: to.Action.Name, Data: convert[octets](to.Data)}
}

func (w *writer) externs(p *device.Program) {
	for _, name := range p.Names.Meters.Names() {
		meter, _ := p.Names.Meters.Exact(name)
		if cells, err := meter.Cells(); err == nil && cells.Configured() > 0 {
			w.meters(name, cells)
		}
	}
	for i, set := range p.ValueSets {
		if values := set.List(); len(values) > 0 {
			w.add(record{ValueSet: &valueSet{p.Program.ValueSets[i].Name, convert[octets](values)}})
		}
	}
	for _, name := range p.Names.Hashes.Names() {
		f, _ := p.Names.Hashes.Exact(name)
		if parameters, ok := hash.CustomCRC(f); ok {
			w.add(record{Hash: &hashing{Name: name, CRC: new(crc(parameters))}})
		}
		if key, ok := hash.ToeplitzKey(f); ok && len(key) > 0 {
			w.add(record{Hash: &hashing{Name: name, ToeplitzKey: key}})
		}
	}
}

func (w *writer) meters(name string, m *extern.Meter) {
	run := meters{Name: name}
	finish := func() {
		if len(run.Rates) > 0 {
			w.add(record{Meters: &run})
		}
	}
	for i := range m.Size() {
		rates, err := m.Rates(i)
		w.note(err)
		if saved := fromRates(rates); !slices.Equal(saved, run.Rates) {
			finish()
			run = meters{Name: name, First: i, Rates: saved}
		}
		run.Count++
	}
	finish()
}
