package v1model

import (
	"slices"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

// A mirror session has 15 bits. The next one says that a clone is wanted.
const sessionBits = 15

// request is a call of clone, resubmit or recirculate. The last call of each kind counts.
type request struct {
	list  jit.Field // the id of the fields to keep; for resubmit and recirculate, 0 is no request
	lists []uint64  // every id that it may hold
	used  bool
}

func newRequest(b *engine.Builder, name string) request { return request{list: b.NewField(name, 16)} }

func (b *builder) makeRequest(r *request, list jit.Value) {
	b.Set(r.list, list)
	ids := b.Program().FieldLists()
	if id, ok := list.Constant(); ok {
		ids = []uint64{id}
	}
	r.used, r.lists = true, slices.Compact(slices.Sorted(slices.Values(append(r.lists, ids...))))
}

func (b *builder) ifRequested(r *request, then func()) {
	if r.used {
		b.If(r.list.Value(), then)
	}
}

// forgetRequests is for a packet that bmv2 makes anew, which does not inherit them.
func (b *builder) forgetRequests() {
	for _, f := range []jit.Field{b.clone.list, b.resubmit.list, b.recirculate.list, b.session, b.digest} {
		b.Set(f, b.Const(0))
	}
	b.ClearTruncation()
}

// startOver makes a new packet of this one: after between, it has only the metadata that the request
// keeps, with the values from before.
func (b *builder) startOver(r *request, instanceType uint64, between func()) {
	list := b.Let(r.list.Value())
	kept := make([][]jit.Value, len(r.lists))
	for i, id := range r.lists {
		for _, f := range b.FieldList(id) {
			kept[i] = append(kept[i], b.Let(f.Value()))
		}
	}
	between()
	b.ClearMetadata()
	for i, values := range kept {
		b.If(list.Eq(b.Const(r.lists[i])), func() {
			for k, f := range b.FieldList(r.lists[i]) {
				b.Set(f, values[k])
			}
		})
	}
	b.Set(b.instanceType, b.Const(instanceType))
	b.forgetRequests()
}

// cloneTo makes the clone that a packet has asked for, and has prepare turn it into what bmv2's is.
func (b *builder) cloneTo(name string, prepare func()) {
	if !b.clone.used {
		return
	}
	stage := b.NewStage(name)
	b.Define(stage, func() {
		session := b.Let(b.session.Value().Bits(0, sessionBits))
		prepare()
		b.Mirror(session, b.priority.Value())
	})
	b.If(b.session.Value(), func() {
		b.Clone(b.session.Value().Bits(0, sessionBits), stage)
		b.Set(b.session, b.Const(0))
	})
}

// cloneOfIngress is the packet as it arrived, parsed again.
func (b *builder) cloneOfIngress() {
	b.startOver(&b.clone, ingressClone, func() {
		b.ClearMetadata()
		b.ClearStacks()
		b.ClearTruncation()
		b.Set(b.NominalLength(), b.arrivalLength.Value())
		b.Set(b.ingressPort, b.arrivalPort.Value())
		b.Parse("parser")
	})
}
