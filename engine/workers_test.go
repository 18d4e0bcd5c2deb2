package engine_test

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/tm"
)

// traffic sends numbered packets into every port of a running switch, a flow for each, while change is
// called again and again. It fails if a flow's packets leave a port out of order.
func traffic(r *rig, each int, change func(*rand.Rand)) {
	ctx, stop := context.WithCancel(deadline(r.t))
	var senders, others sync.WaitGroup
	for number, port := range r.ports {
		senders.Go(func() {
			for serial := range each {
				if err := port.Send(ctx, udp(int(number), serial)); err != nil {
					r.t.Error(err)
					return
				}
			}
		})
		others.Go(func() {
			last := map[uint16]int{}
			for frame, err := port.Receive(ctx); err == nil; frame, err = port.Receive(ctx) {
				flow, serial := binary.BigEndian.Uint16(frame[flowAt:]), serialOf(frame)
				if serial < last[flow] {
					r.t.Errorf("port %d: packet %d of flow %d came after %d", number, serial, flow, last[flow])
				}
				last[flow] = serial
			}
		})
	}
	others.Go(func() {
		for random := rand.New(rand.NewPCG(4, 4)); ctx.Err() == nil; {
			change(random)
		}
	})
	defer others.Wait()
	defer stop()
	senders.Wait()
	await(r.t, "every packet to be sent or dropped", func() bool {
		r.Synchronize()
		n := r.Totals()
		return n.Received == uint64(each*len(r.ports)) && n.Received+n.Copied == n.Sent+n.Dropped
	})
}

// changeTM makes one random change to the groups, the sessions or the queues of ports 0 to 3.
func changeTM(r *rig, random *rand.Rand) {
	m, port := r.TM(), random.Uint32N(4)
	var err error
	switch random.IntN(6) {
	case 0:
		err = m.SetGroup(1, []tm.Replica{{Port: port}, {Port: (port + 1) % 4}, {Port: (port + 2) % 4}}[:1+random.IntN(3)])
	case 1:
		err = m.SetSession(tm.Session{ID: 1, Port: 4, HasPort: true, Truncate: 50 * random.Uint32N(2)})
	case 2:
		_ = m.DeleteSession(1) // it may be gone already
	case 3:
		err = m.SetRate(tm.OnePort(port), 100_000*random.Uint64N(3))
	case 4:
		err = m.SetPortRate(port, tm.Rate{PerSecond: 50e6 * random.Uint64N(2), Bits: true})
	case 5:
		err = m.SetDepth(tm.OnePort(port), 1+random.Uint32N(500))
	}
	if err != nil {
		r.t.Error(err)
	}
}

func TestFourWorkersLoseNoRegisterUpdate(t *testing.T) {
	const each = 20_000
	r := newRig(t, engine.Config{Workers: 4}, "sketch", 0, 1, 2, 3)
	traffic(r, each, func(random *rand.Rand) { changeTM(r, random) })
	instance := r.Program().Instance()
	for i, register := range instance.Program.Registers {
		var sum uint64
		for _, cell := range instance.Registers[i].Cells() {
			sum += cell
		}
		if strings.Contains(register.Name, "row") {
			expect(t, register.Name, sum, 4*each)
		}
	}
}

func TestFourWorkersAccountForEveryPacketWhileAllChanges(t *testing.T) {
	for example, c := range map[string]struct {
		table, action string
		key, data     []byte
	}{
		"l2":  {"In.destinations", "In.forward", make([]byte, 6), []byte{2}}, // floods without the entry
		"qos": {"In.classes", "In.set_priority", []byte{0}, []byte{0}},       // mirrors what has waited
	} {
		t.Run(example, func(t *testing.T) {
			r := newRig(t, engine.Config{Workers: 4}, example, 0, 1, 2, 3)
			instance := r.Program().Instance()
			for _, register := range instance.Registers {
				check(t, register.Write(0, []byte{1}))
			}
			r.group(1, 0, 1, 2)
			check(t, errors.Join(r.TM().SetSession(tm.Session{ID: 1, Port: 4, HasPort: true}), r.TM().SetRate(tm.AllPorts(), 1000)))
			entries := instance.Tables[slices.IndexFunc(instance.Tables, func(t *table.Table) bool { return t.Spec.Name == c.table })]
			action := entries.Actions()[slices.IndexFunc(entries.Actions(), func(a *program.Action) bool { return a.Name == c.action })]
			entry := table.Entry{Key: []program.Match{{Value: c.key}}, Target: table.Target{Kind: table.ToAction, Action: action, Data: [][]byte{c.data}}}
			traffic(r, 20_000, func(random *rand.Rand) {
				if r.Totals().Copied == 0 {
					return // so that some are made, however the goroutines are scheduled
				}
				handle, err := entries.Add(entry)
				changeTM(r, random)
				if err := errors.Join(err, entries.Delete(handle)); err != nil {
					t.Error(err)
				}
				changeTM(r, random)
			})
			if n := r.Totals(); n.Copied == 0 || n.Sent == 0 {
				t.Fatalf("nothing was copied or sent: %+v", n)
			}
		})
	}
}

func TestNoPacketIsLostToASwap(t *testing.T) {
	const each = 5000
	r := newRig(t, engine.Config{Workers: 4}, "wire", 0, 1, 2, 3)
	check(t, errors.Join(r.TM().SetDepth(tm.AllPorts(), each), r.TM().SetRate(tm.AllPorts(), 20_000)))
	programs := [][]byte{exampleJSON(t, "wire"), exampleJSON(t, "sketch"), exampleJSON(t, "qos")}
	traffic(r, each, func(random *rand.Rand) {
		stop, err := r.Trace(engine.Tracer{PerSecond: 20, Deliver: func(*engine.Trace) {}})
		if err == nil {
			err = r.Load(programs[random.IntN(len(programs))])
			stop()
		}
		if err != nil {
			t.Error(err)
		}
	})
	expect(t, "sent", r.Totals().Sent, 4*each)
}
