package program

import "slices"

func (l *loader) readActions(list value) {
	for _, v := range list.items() {
		a := &Action{}
		a.Object = l.actions.add(v, a)
		for _, p := range v.get("runtime_data").items() {
			a.Params = append(a.Params, Param{p.get("name").text(), p.get("bitwidth").upTo(MaxWidth, "the parameter's width")})
		}
		in := scope{loader: l, locals: len(a.Params), local: "parameters of action " + quote(a.Name)}
		for _, call := range v.get("primitives").items() {
			a.Primitives = append(a.Primitives, in.primitive(call))
		}
		l.Actions = append(l.Actions, a)
	}
}

// graph holds the nodes of one control.
type graph struct{ catalog[Node] }

func (g *graph) next(name value) Node {
	if name.null() {
		return nil
	}
	return g.named(name)
}

func (l *loader) readControls(list value) {
	controls := catalog[*Control]{kind: "pipeline"}
	for _, v := range list.items() {
		c := &Control{}
		c.Object = controls.add(v, c)
		for _, profile := range v.get("action_profiles").items() {
			l.readProfile(profile)
		}
		l.readNodes(c, v)
		sortNodes(c)
		l.Controls = append(l.Controls, c)
	}
}

func (l *loader) readNodes(c *Control, v value) {
	g := &graph{catalog[Node]{kind: "table or conditional of pipeline " + quote(c.Name), sharedIDs: true}}
	// A node may name a later one, so the edges wait until all are known.
	var links []func()
	for _, item := range v.get("tables").items() {
		t := l.table(item)
		g.enter(item, t.Object, t)
		c.Nodes = append(c.Nodes, t)
		links = append(links, func() { g.linkTable(t, item) })
	}
	for _, item := range v.get("conditionals").items() {
		n := &Conditional{Condition: scope{loader: l}.number(item.get("expression"))}
		n.Object = g.add(item, n)
		if !item.has("true_next") && !item.has("false_next") {
			item.refuse("the conditional has neither true_next nor false_next")
		}
		c.Nodes = append(c.Nodes, n)
		links = append(links, func() { n.True, n.False = g.next(item.get("true_next")), g.next(item.get("false_next")) })
	}
	for _, item := range v.get("action_calls").items() {
		n := &ActionCall{Action: l.actions.numbered(item.get("action_id"))}
		n.Object = g.add(item, n)
		if len(n.Action.Params) > 0 {
			item.refuse("action %s has parameters, so only a table can call it", quote(n.Action.Name))
		}
		c.Nodes = append(c.Nodes, n)
		links = append(links, func() { n.Next = g.next(item.get("next_node")) })
	}
	for _, link := range links {
		link()
	}
	c.Start = g.next(v.get("init_table"))
}

func (g *graph) linkTable(t *Table, v value) {
	next := v.get("next_tables")
	t.Miss = g.next(v.get("base_default_next"))
	t.Next = make([]Node, len(t.Actions))
	t.ByHit = next.has("__HIT__") || next.has("__MISS__")
	if t.ByHit {
		if !next.has("__HIT__") || !next.has("__MISS__") {
			next.refuse("__HIT__ and __MISS__ must both be there")
		}
		t.Hit, t.Miss = g.next(next.get("__HIT__")), g.next(next.get("__MISS__"))
		return
	}
	for i, a := range t.Actions {
		if !next.has(a.Name) {
			next.refuse("table %s does not say what follows its action %s", quote(t.Name), quote(a.Name))
		}
		t.Next[i] = g.next(next.get(a.Name))
	}
}

// sortNodes puts each node before those that it leads to, and refuses a loop. It keeps its own
// stack because a control may be a chain of any length.
func sortNodes(c *Control) {
	type visit struct {
		node Node
		rest []Node
	}
	const open, closed = 1, 2
	state := make(map[Node]int, len(c.Nodes))
	sorted := make([]Node, 0, len(c.Nodes))
	stack := []visit{{rest: append([]Node{c.Start}, c.Nodes...)}}
	for len(stack) > 1 || len(stack[0].rest) > 0 {
		top := &stack[len(stack)-1]
		if len(top.rest) == 0 {
			state[top.node] = closed
			sorted = append(sorted, top.node)
			stack = stack[:len(stack)-1]
			continue
		}
		n := top.rest[len(top.rest)-1]
		top.rest = top.rest[:len(top.rest)-1]
		if state[n] == open {
			from := ObjectOf(top.node)
			panic(refusal{from.Place.Errorf("%s leads back to %s, but a pipeline cannot have a cycle (a loop)",
				quote(from.Name), quote(ObjectOf(n).Name))})
		}
		if n != nil && state[n] != closed {
			state[n] = open
			stack = append(stack, visit{n, Successors(n)})
		}
	}
	slices.Reverse(sorted)
	c.Nodes = sorted
}
