package program

import "math"

// reserve reads the size of an array whose cells have so many bytes.
func (l *loader) reserve(size value, cellBytes int) int {
	n := size.upTo(math.MaxUint32, "the array's size")
	l.reserveCells(size, n, cellBytes)
	return n
}

func (l *loader) reserveCells(v value, n, cellBytes int) {
	l.arrayMemory += n * cellBytes
	if l.arrayMemory > MaxArrayMemory {
		v.refuse("with these %d cells, registers, counters and meters need %d MiB, past the limit of %d MiB; make the array smaller",
			n, l.arrayMemory>>20, MaxArrayMemory>>20)
	}
}

func (l *loader) readCounters(list value) {
	for _, v := range list.items() {
		c := &Counter{Direct: v.get("is_direct").truthOr(false)}
		l.counters.sharedNames = c.Direct // bmv2 never looks at a direct counter's name
		c.Object = l.counters.add(v, c)
		if !c.Direct {
			c.Size = l.reserve(v.get("size"), counterBytes)
		}
		l.Counters = append(l.Counters, c)
	}
}

// bindCounters allows a binding to a table that p4c has since removed.
func (l *loader) bindCounters(list value) {
	for i, v := range list.items() {
		if c := l.Counters[i]; c.Direct {
			c.Table = l.tables.byName[v.get("binding").textOr("")]
		}
	}
}

func (l *loader) readMeters(list value) {
	for _, v := range list.items() {
		m := &Meter{Direct: v.get("is_direct").truthOr(false)}
		m.Object = l.meters.add(v, m)
		unit := v.get("type")
		m.Bytes = unit.text() == "bytes"
		if !m.Bytes && unit.text() != "packets" {
			unit.expected(`"bytes" or "packets"`)
		}
		m.Rates = v.get("rate_count").upTo(MaxRates, "the number of rates")
		if m.Rates == 0 {
			v.get("rate_count").refuse("a meter needs at least one rate")
		}
		if !m.Direct {
			m.Size = l.reserve(v.get("size"), m.Rates*meterRateBytes)
		} else {
			m.Result = l.target(v.get("result_target"))
		}
		l.Meters = append(l.Meters, m)
	}
}

func (l *loader) readRegisters(list value) {
	for _, v := range list.items() {
		r := &Register{Width: v.get("bitwidth").upTo(MaxWidth, "the register's width")}
		r.Object = l.registers.add(v, r)
		r.Size = l.reserve(v.get("size"), 8*max((r.Width+63)/64, 1))
		l.Registers = append(l.Registers, r)
	}
}

func (l *loader) readCalculations(list value) {
	for _, v := range list.items() {
		c := l.calculation(v)
		c.Object = l.calculations.add(v, c)
	}
}

// calculation reads a named calculation or a selector.
func (l *loader) calculation(v value) *Calculation {
	in := scope{loader: l}
	c := &Calculation{Algorithm: algorithm(v.get("algo")), Inputs: in.data(v.get("input"), in.hashInput)}
	c.Index, c.Place = len(l.Calculations), v.place()
	l.Calculations = append(l.Calculations, c)
	return c
}

func (l *loader) fieldLists(list value, kind string) []*FieldList {
	var lists []*FieldList
	known := catalog[*FieldList]{kind: kind, sharedNames: true}
	for i, v := range list.items() {
		f := &FieldList{Object: Object{Name: v.get("name").textOr(""), ID: v.get("id").integer(), Index: i, Place: v.place()}}
		known.enter(v, f.Object, f)
		in := scope{loader: l}
		f.Elements = in.data(v.get("elements"), in.listElement)
		lists = append(lists, f)
	}
	return lists
}

func (l *loader) readExterns(list value) {
	for _, v := range list.items() {
		x := &Extern{Type: v.get("type").text(), Attributes: map[string]*Expr{}}
		x.Object = l.externs.add(v, x)
		for _, attribute := range v.get("attribute_values").items() {
			name := attribute.get("name").text()
			if x.Type == "Hash" && name == "algo" {
				x.Attributes[name] = &Expr{Op: String, Type: Other, Text: algorithm(attribute.get("value"))}
			} else {
				x.Attributes[name] = scope{loader: l}.argument(attribute)
			}
		}
		l.Externs = append(l.Externs, x)
		l.implyArray(x, v)
	}
}

// implyArray adds the array that an extern instance stands for. p4c writes some counters and meters
// only as instances, and the control plane finds them by the same name.
func (l *loader) implyArray(x *Extern, v value) {
	attribute := func(name string, limit int) int {
		e := x.Attributes[name]
		if e == nil || e.Op != Const || !e.Int.IsUint64() || e.Int.Uint64() > uint64(limit) {
			v.get("attribute_values").refuse("%s %s needs the attribute %s, a number up to the limit of %d",
				x.Type, quote(x.Name), name, limit)
		}
		return int(e.Int.Int64())
	}
	switch {
	case x.Type == "Counter" && x.Attributes["n_counters"] != nil && l.counters.byName[x.Name] == nil:
		c := &Counter{Object: l.counters.implied(x.Object), Size: attribute("n_counters", math.MaxUint32)}
		l.reserveCells(v, c.Size, counterBytes)
		l.counters.enter(v, c.Object, c)
		l.Counters = append(l.Counters, c)
	case x.Type == "Meter" && x.Attributes["n_meters"] != nil && l.meters.byName[x.Name] == nil:
		m := &Meter{Object: l.meters.implied(x.Object), Size: attribute("n_meters", math.MaxUint32)}
		m.Rates = max(attribute("rate_count", MaxRates), 1)
		m.Bytes = x.Attributes["type"] != nil && x.Attributes["type"].Text == "bytes"
		l.reserveCells(v, m.Size, m.Rates*meterRateBytes)
		l.meters.enter(v, m.Object, m)
		l.Meters = append(l.Meters, m)
	}
}
