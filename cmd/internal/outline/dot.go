package outline

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
)

// Dot draws each parser and each control as a cluster of one graph.
func Dot(w io.Writer, p *program.Model) error {
	out := bufio.NewWriter(w)
	fmt.Fprintln(out, "digraph program {\n  node [fontname=\"sans-serif\"];\n  edge [fontname=\"sans-serif\", fontsize=10];")
	for i, parser := range p.Parsers {
		c := openCluster[*program.State](out, fmt.Sprint("p", i), "parser "+parser.Name, "accept")
		drawParser(c, parser)
		fmt.Fprintln(out, "  }")
	}
	for i, control := range p.Controls {
		c := openCluster[program.Node](out, fmt.Sprint("c", i), "control "+control.Name, "end")
		drawControl(c, control)
		fmt.Fprintln(out, "  }")
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// cluster numbers its nodes, so that names from the program appear only in labels. The zero N is its end.
type cluster[N comparable] struct {
	out    io.Writer
	prefix string
	ids    map[N]int
}

func openCluster[N comparable](out io.Writer, prefix, title, end string) *cluster[N] {
	c := &cluster[N]{out, prefix, map[N]int{}}
	fmt.Fprintf(out, "  subgraph cluster_%s {\n    label=%s;\n    %[1]s_start [shape=point];\n", prefix, label(title))
	var last N
	c.node(last, "oval", end)
	return c
}

func (c *cluster[N]) id(n N) string {
	if _, ok := c.ids[n]; !ok {
		c.ids[n] = len(c.ids)
	}
	return fmt.Sprintf("%s_%d", c.prefix, c.ids[n])
}

func (c *cluster[N]) start(n N) { fmt.Fprintf(c.out, "    %s_start -> %s;\n", c.prefix, c.id(n)) }

func (c *cluster[N]) node(n N, shape string, lines ...string) {
	fmt.Fprintf(c.out, "    %s [shape=%s, label=%s];\n", c.id(n), shape, label(lines...))
}

func (c *cluster[N]) edge(from, to N, lines ...string) {
	fmt.Fprintf(c.out, "    %s -> %s [label=%s];\n", c.id(from), c.id(to), label(lines...))
}

// In a label, dot gives a meaning to backslashes and to HTML's entities.
var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func label(lines ...string) string {
	const widest, most = 120, 40
	if len(lines) > most {
		lines = append(lines[:most:most], "...")
	}
	escaped := make([]string, len(lines))
	for i, line := range lines {
		if runes := []rune(line); len(runes) > widest {
			line = string(runes[:widest]) + "..."
		}
		escaped[i] = labelEscapes.Replace(printable.String(line))
	}
	return `"` + strings.Join(escaped, `\n`) + `"`
}

func drawParser(c *cluster[*program.State], p *program.Parser) {
	c.start(p.Start)
	for _, s := range p.States {
		lines := []string{s.Name}
		for _, op := range s.Ops {
			if op.Kind == program.Extract {
				lines = append(lines, "extract "+describe(op.Args[0]))
			}
		}
		if len(s.Key) > 0 {
			lines = append(lines, "select "+describeAll(s.Key))
		}
		c.node(s, "box", lines...)
		for _, transition := range s.Cases {
			text := fmt.Sprintf("%#x", transition.Value)
			if transition.Set != nil {
				text = transition.Set.Name
			}
			if transition.Mask != nil {
				text += fmt.Sprintf(" mask %#x", transition.Mask)
			}
			c.edge(s, transition.Next, text)
		}
		if len(s.Cases) > 0 {
			c.edge(s, s.Default, "default")
		} else {
			c.edge(s, s.Default)
		}
	}
}

func drawControl(c *cluster[program.Node], control *program.Control) {
	c.start(control.Start)
	for _, node := range control.Nodes {
		switch n := node.(type) {
		case *program.Conditional:
			c.node(n, "hexagon", cmp.Or(n.Place.Fragment, describe(n.Condition)))
			c.edge(n, n.True, "true")
			c.edge(n, n.False, "false")
		case *program.ActionCall:
			c.node(n, "oval", n.Action.Name)
			c.edge(n, n.Next)
		case *program.Table:
			c.node(n, "box", append([]string{n.Name}, keys(n)...)...)
			drawExits(c, n)
		}
	}
}

// drawExits draws one edge to each successor of a table, with the actions that lead there.
func drawExits(c *cluster[program.Node], t *program.Table) {
	if t.ByHit {
		c.edge(t, t.Hit, "hit")
		c.edge(t, t.Miss, "miss")
		return
	}
	var order []program.Node
	causes := map[program.Node][]string{}
	add := func(next program.Node, cause string) {
		if causes[next] == nil {
			order = append(order, next)
		}
		causes[next] = append(causes[next], cause)
	}
	for i, a := range t.Actions {
		add(t.Next[i], a.Name)
	}
	if t.Default == nil {
		add(t.Miss, "miss")
	}
	for _, next := range order {
		c.edge(t, next, causes[next]...)
	}
}

// describe writes an expression much as P4 does.
func describe(e *program.Expr) string {
	switch e.Op {
	case program.Const:
		return fmt.Sprintf("%#x", e.Int)
	case program.Bool:
		return fmt.Sprint(e.Int.Sign() != 0)
	case program.FieldOf:
		return e.Field.String()
	case program.HeaderOf:
		return e.Header.Name
	case program.UnionOf:
		return e.Union.Name
	case program.StackOf:
		return e.Stack.Name
	case program.NextOf:
		return e.Stack.Name + ".next"
	case program.Lookahead:
		return fmt.Sprintf("lookahead(%d, %d)", e.N, e.Width)
	case program.Cell:
		return e.Register.Name + "[" + describe(e.Args[0]) + "]"
	case program.Element:
		if e.Args[1].Op == program.LastIndex {
			return describe(e.Args[0]) + ".last"
		}
		return describe(e.Args[0]) + "[" + describe(e.Args[1]) + "]"
	case program.Member:
		return describe(e.Args[0]) + "." + e.HeaderType().Name
	case program.Access:
		field := program.Valid
		if fields := e.Args[0].HeaderType().Fields; e.N < len(fields) {
			field = fields[e.N]
		}
		return describe(e.Args[0]) + "." + field.Name
	case program.ToBool, program.ToData:
		return describe(e.Args[0])
	}
	if len(e.Args) == 2 && len(e.Op) <= 3 {
		return "(" + describe(e.Args[0]) + " " + string(e.Op) + " " + describe(e.Args[1]) + ")"
	}
	return string(e.Op) + "(" + describeAll(e.Args) + ")"
}

func describeAll(list []*program.Expr) string {
	var texts []string
	for _, e := range list {
		texts = append(texts, describe(e))
	}
	return strings.Join(texts, ", ")
}
