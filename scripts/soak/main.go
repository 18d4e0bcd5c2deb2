// Soak keeps traffic going through a bmx switch while entries churn, a link flaps, programs are swapped and
// reloaded, new processes take over, registers are polled, and clients and memif peers connect and die. For a
// quarter as long again, it churns the routes of a switch that follows the kernel. It fails unless every
// packet is accounted for, and the switch's memory, goroutines and descriptors stay flat.
// It needs root, and touches only namespaces of its own.
//
//	make build && sudo go run ./scripts/soak -duration 20m bin/bmx
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

// patience is how long anything may take, on a machine that is busy with other work.
const patience = time.Minute

func main() {
	log.SetFlags(0)
	duration := flag.Duration("duration", 20*time.Minute, "how long to run")
	flag.Parse()
	if flag.NArg() == 0 || *duration <= 0 {
		log.Fatal("usage: soak [-duration 20m] PATH/TO/bmx [FLAGS OF bmx run]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := soak(ctx, os.Stdout, *duration, flag.Arg(0), flag.Args()[1:]...)
	if err == nil {
		err = soakRoutes(ctx, os.Stdout, *duration/4, flag.Arg(0))
	}
	stop()
	if err != nil {
		log.Fatal("soak: ", err)
	}
}

// rounds is how many times the work stops, so that the books are checked and the process is measured at
// rest. Only the first few have take-overs, since a new process would hide a leak of memory. The next is
// the last process's warm-up.
const (
	rounds         = 10
	takeOverRounds = 3
)

func soak(ctx context.Context, out io.Writer, duration time.Duration, binary string, flags ...string) (err error) {
	r, err := newRig(binary, flags)
	if err != nil {
		return err
	}
	defer func() { err = r.close(err) }()
	w := &work{rig: r}
	var history []usage
	fmt.Fprintln(out, "round   received       sent  dropped  updates  swaps  reloads  take-overs  polls  peers  flaps  clients  RSS MB  heap MB  goroutines  descriptors")
	for round := range rounds {
		w.takingOver = round < takeOverRounds
		if err := w.round(ctx, duration/rounds); err != nil {
			return err
		}
		m, err := w.rest(history)
		if err != nil {
			return err
		}
		u := usageOf(m)
		history = append(history, u)
		fmt.Fprintf(out, "%5d %10.0f %10.0f %8.0f %8d %6d %8d %11d %6d %6d %6d %8d %7.1f %8.1f %11.0f %12.0f\n", round+1,
			m["bmx_received_packets_total"], m["bmx_sent_packets_total"], m.sum("bmx_dropped_packets_total"),
			w.updates, w.swaps, w.reloads, w.takeOvers, w.polls, w.peers, w.flaps, w.clients, u.resident/1e6, u.heap/1e6, u.goroutines, u.descriptors)
		if round == rounds-1 {
			m.print(out, "bmx_dropped_packets_total", "bmx_port_lost_packets_total")
		}
	}
	fmt.Fprintf(out, "steady pair: %d packets, none lost or out of order\n", w.steady[0]+w.steady[1])
	return checkMemory(history[takeOverRounds:])
}

// round repeats every activity, each at least once, until the time is up or one fails.
func (w *work) round(ctx context.Context, length time.Duration) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	end := time.Now().Add(length)
	var upsets, traffic sync.WaitGroup
	repeat := func(group *sync.WaitGroup, name string, pause time.Duration, step func() error, done func() bool) {
		group.Go(func() {
			for first := true; first || ctx.Err() == nil && !done(); first = false {
				if err := step(); err != nil {
					fail(fmt.Errorf("%s: %w", name, err))
				}
				time.Sleep(pause)
			}
		})
	}
	late := func() bool { return time.Now().After(end) }
	calm, becalm := context.WithCancel(ctx)
	calmed := func() bool { return calm.Err() != nil }
	repeat(&upsets, "control", 100*time.Millisecond, w.churnAndSwap, late)
	repeat(&upsets, "link", 300*time.Millisecond, w.flap, late)
	repeat(&upsets, "clients", 100*time.Millisecond, w.visit, late)
	repeat(&upsets, "memif peer", 300*time.Millisecond, w.visitByMemif, late)
	repeat(&traffic, "steady pair", 10*time.Millisecond, w.exchange, calmed)
	repeat(&traffic, "flapping pair", 10*time.Millisecond, w.spray, calmed)
	upsets.Wait()
	becalm()
	traffic.Wait()
	return context.Cause(ctx)
}

// eventually tries f until it succeeds or patience runs out.
func eventually(f func() error) (err error) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if err = f(); err == nil || errors.Is(err, errEnded) {
			break
		}
	}
	return err
}
