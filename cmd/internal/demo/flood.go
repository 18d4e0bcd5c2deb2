package demo

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp"
)

const (
	batchSize = 64
	// window bounds the packets under way, so that the rate is one that the switch keeps up with.
	// A veth's own ring holds 256.
	window = 256
	// Packets count as lost when none has arrived for this long.
	lostAfter = 200 * time.Millisecond
)

type floodResult struct {
	sent, arrived int
	took          time.Duration
}

// flood sends the shortest frames from one host to the other, through ports on their interfaces.
func flood(ctx context.Context, from, to *lab.Host, duration time.Duration) (floodResult, error) {
	const ring = 1024
	pool, err := packet.NewPool(packet.Config{Small: 4 * ring}) // for two ports' rings, and the cache
	if err != nil {
		return floodResult{}, err
	}
	defer pool.Close()
	var ends []packet.Endpoint
	for _, h := range []*lab.Host{from, to} {
		port, err := open(h.Namespace, lab.HostInterface, xdp.Options{Copy: true, Verbatim: true, RxRing: ring})
		if err != nil {
			return floodResult{}, err
		}
		defer port.Close()
		// Nothing changes these interfaces, so the ports never replace a socket.
		end, err := port.Attach(packet.Attachment{Pool: pool, Workers: 1, Wake: func(int) {}, Synchronize: func() {}})
		if err != nil {
			return floodResult{}, err
		}
		ends = append(ends, end...)
	}
	r := pump(ctx, pool.NewCache(), ends[0], ends[1], from.UDPFrame(to.Addr()), duration)
	if r.arrived == 0 {
		return r, errors.New("none of the small packets arrived; 'bmx doctor' checks this kernel")
	}
	return r, ctx.Err()
}

func pump(ctx context.Context, cache *packet.Cache, source, sink packet.Endpoint, frame []byte, duration time.Duration) (r floodResult) {
	var batch [batchSize]packet.Packet
	underWay, start := 0, time.Now()
	for ctx.Err() == nil {
		now := time.Since(start)
		if now-r.took > lostAfter {
			underWay, r.took = 0, now
		}
		if now >= duration && underWay <= 0 {
			break
		}
		if now < duration && underWay+batchSize <= window && source.Room(cache) >= batchSize {
			pkts := batch[:0]
			for range batchSize {
				if p, ok := cache.From(frame); ok {
					pkts = append(pkts, p)
				}
			}
			source.Transmit(cache, pkts, func(packet.Packet, drop.Reason) {}) // they show as not arrived
			r.sent, underWay = r.sent+len(pkts), underWay+len(pkts)
		}
		source.Service(cache)
		if n := sink.Receive(cache, batch[:]); n > 0 {
			for _, p := range batch[:n] {
				if int(p.Len) == len(frame) { // the hosts may still be closing their TCP connection
					r.arrived, underWay = r.arrived+1, underWay-1
				}
			}
			cache.FreeAll(batch[:n])
			r.took = time.Since(start)
		} else {
			runtime.Gosched() // the switch may need this processor
		}
		sink.Service(cache)
	}
	return r
}
