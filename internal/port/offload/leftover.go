package offload

import "slices"

// Leftover is a super-packet that has been cut in part, in a form that another process can finish.
type Leftover struct {
	Frame     []byte `json:"frame,omitempty"` // the data of the segments that are done is zero
	Transport int    `json:"transport,omitempty"`
	Size      int    `json:"size,omitempty"`
	Done      int    `json:"done,omitempty"`
}

// Leftover returns a copy of what is still to cut.
func (c *Cutter) Leftover() Leftover {
	if !c.Busy() {
		return Leftover{}
	}
	t := &c.template
	return Leftover{slices.Concat(t.headers, make([]byte, c.index*t.size), c.rest), t.inner().payload, t.size, c.index}
}

// Resume goes on where another cutter stopped.
func (c *Cutter) Resume(l Leftover) {
	c.Abandon()
	depth := parseTo(l.Frame, l.Transport, &c.template.layers)
	if depth > 0 && c.template.findData(l.Frame, depth) && c.begin(l.Frame, l.Size) {
		for c.Busy() && c.index < l.Done {
			c.advance()
		}
	}
}
