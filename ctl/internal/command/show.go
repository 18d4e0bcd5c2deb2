package command

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/table"
)

// grid prints rows in columns. It holds only a page of them, so a long table's columns may widen on the way.
type grid struct {
	s      *Session
	widths []int
	page   [][]string
}

func (g *grid) row(cells ...any) {
	const pageRows = 4096
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = printable.String(fmt.Sprint(cell))
		if i == len(g.widths) {
			g.widths = append(g.widths, 0)
		}
		g.widths[i] = max(g.widths[i], utf8.RuneCountInString(texts[i]))
	}
	g.page = append(g.page, texts)
	if len(g.page) == pageRows {
		g.flush()
	}
}

func (g *grid) flush() {
	for _, cells := range g.page {
		var line strings.Builder
		for i, cell := range cells {
			fmt.Fprintf(&line, "%-*s  ", g.widths[i], cell)
		}
		g.s.printf("%s", strings.TrimRight(line.String(), " "))
	}
	g.page = g.page[:0]
}

func (s *Session) printColumns(rows [][]any) {
	g := grid{s: s}
	for _, row := range rows {
		g.row(row...)
	}
	g.flush()
}

type rowView struct {
	Handle   table.Handle `json:"handle"`
	Key      []string     `json:"key"`
	Priority *int         `json:"priority,omitempty"`
	Action   string       `json:"action"`
	Packets  *uint64      `json:"packets,omitempty"`
	Bytes    *uint64      `json:"bytes,omitempty"`
}

func viewRow(t *table.Table, e table.Entry) rowView {
	view := rowView{Handle: e.Handle, Action: notation.Target(e.Target)}
	for i, m := range e.Key {
		view.Key = append(view.Key, notation.Match(t.Spec.Keys[i], m))
	}
	if notation.HasPriorities(t.Spec) {
		view.Priority = new(e.Priority)
	}
	if t.Spec.Counted {
		bytes, packets, _ := t.ReadCounter(e.Handle) // an entry that has just gone shows 0
		view.Packets, view.Bytes = &packets, &bytes
	}
	return view
}

func (v rowView) cells() []any {
	cells := []any{v.Handle}
	for _, match := range v.Key {
		cells = append(cells, match)
	}
	if v.Priority != nil {
		cells = append(cells, *v.Priority)
	}
	if v.Packets != nil {
		cells = append(cells, *v.Packets, *v.Bytes)
	}
	return append(cells, v.Action)
}

func tableShow(s *Session, args []string) error {
	t, err := s.table(args[0])
	if err != nil {
		return err
	}
	fields, heading := []string{}, []any{"HANDLE"}
	for _, key := range t.Spec.Keys {
		fields, heading = append(fields, notation.KeyName(key)), append(heading, notation.KeyName(key))
	}
	if notation.HasPriorities(t.Spec) {
		heading = append(heading, "PRIORITY")
	}
	if t.Spec.Counted {
		heading = append(heading, "HITS", "BYTES")
	}
	g, rows := grid{s: s}, []rowView{}
	g.row(append(heading, "ACTION")...)
	for e := range t.Entries() {
		switch {
		case s.writeErr != nil:
			return s.writeErr
		case s.wantsJSON():
			rows = append(rows, viewRow(t, e))
		default:
			g.row(viewRow(t, e).cells()...)
		}
	}
	g.flush()
	result := object{"table": t.Spec.Name, "fields": fields, "entries": rows, "default": nil}
	if to, err := t.Default(); err == nil {
		s.printf("default: %s", notation.Target(to))
		result["default"] = notation.Target(to)
	}
	if !t.Spec.Counted && t.Len() > 0 {
		s.printf("Hits are not counted; a direct_counter on the table in the P4 program would count them.")
	}
	s.result = result
	return nil
}

func showCounters(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	views, rows := []object{}, [][]any{{"COUNTER", "SIZE", "PACKETS", "BYTES", "DIRECT ON"}}
	for _, name := range p.Names.Counters.Names() {
		counter, _ := p.Names.Counters.Exact(name)
		total := counter.Total()
		view := arrayView(name, counter.Spec.Size, counter.Table)
		view["packets"], view["bytes"] = total.Packets, total.Bytes
		views, rows = append(views, view), append(rows, []any{name, view["size"], total.Packets, total.Bytes, tableName(counter.Table)})
	}
	s.printColumns(rows)
	s.result = views
	return nil
}

func showMeters(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	views, rows := []object{}, [][]any{{"METER", "SIZE", "MEASURES", "CONFIGURED", "DIRECT ON"}}
	for _, name := range p.Names.Meters.Names() {
		meter, _ := p.Names.Meters.Exact(name)
		view := arrayView(name, meter.Spec.Size, meter.Table)
		view["measures"], view["configured"] = "packets", 0
		if meter.Spec.Bytes {
			view["measures"] = "bytes"
		}
		if cells, err := meter.Cells(); err == nil && cells != nil {
			view["configured"] = cells.Configured()
		}
		views, rows = append(views, view), append(rows, []any{name, view["size"], view["measures"], view["configured"], tableName(meter.Table)})
	}
	s.printColumns(rows)
	s.result = views
	return nil
}

func showRegisters(s *Session, _ []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	views, rows := []object{}, [][]any{{"REGISTER", "SIZE", "BITS"}}
	for _, name := range p.Names.Registers.Names() {
		register, _ := p.Names.Registers.Exact(name)
		views = append(views, object{"name": name, "size": register.Size(), "width": register.Width()})
		rows = append(rows, []any{name, register.Size(), register.Width()})
	}
	s.printColumns(rows)
	s.result = views
	return nil
}

// arrayView describes counters or meters, which are direct if they have a table.
func arrayView(name string, size int, owner *table.Table) object {
	if owner == nil {
		return object{"name": name, "size": size}
	}
	return object{"name": name, "size": owner.Spec.Size, "table": owner.Spec.Name}
}

func tableName(t *table.Table) string {
	if t == nil {
		return "-"
	}
	return t.Spec.Name
}
