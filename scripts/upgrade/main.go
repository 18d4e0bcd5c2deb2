// Upgrade measures what a reload, a take-over, a save and a restore cost a router with many routes, and
// prints the figures of docs/state.md. It needs root, and touches only namespaces of its own.
//
//	make build && sudo go run ./scripts/upgrade bin/bmx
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
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// patience is how long anything may take, on a machine that is busy with other work.
const patience = time.Minute

func main() {
	log.SetFlags(0)
	routes := flag.Int("routes", 1_000_000, "how many routes the table holds")
	rounds := flag.Int("rounds", 5, "how often to do each thing")
	flag.Parse()
	if flag.NArg() == 0 || *routes < 0 || *routes > 2_000_000 || *rounds < 1 {
		log.Fatal("usage: upgrade [-routes 0..2000000] [-rounds N] PATH/TO/bmx [FLAGS OF bmx run]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := measure(ctx, os.Stdout, *routes, *rounds, flag.Arg(0), flag.Args()[1:]...)
	stop()
	if err != nil {
		log.Fatal("upgrade: ", err)
	}
}

// measure fails if a reload or a take-over loses a ping.
func measure(ctx context.Context, out io.Writer, routes, rounds int, binary string, flags ...string) (err error) {
	r, err := newRig(ctx, routes, binary, flags)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.close()) }()
	fmt.Fprintf(out, "%d routes; the median of %d rounds, with the least and the most\n", routes, rounds)
	if err := r.measureFiles(out, rounds); err != nil {
		return err
	}
	return r.measureGaps(out, rounds)
}

// measureFiles runs without traffic, so that all the switch's processor time is the command's.
func (r *rig) measureFiles(out io.Writer, rounds int) error {
	for _, command := range []string{"serialize_state", "restore_state"} {
		var times, growths []float64
		for range rounds {
			before := r.usage()
			client, err := r.control(command, "state")
			if err != nil {
				return err
			}
			after := r.usage()
			times = append(times, (after.processor - before.processor + client.UserTime() + client.SystemTime()).Seconds())
			growths = append(growths, float64(after.peak-before.resident)/1e6)
		}
		fmt.Fprintf(out, "%-16s %s s of processor time in the switch and bmxctl; the switch grew by %s MB\n",
			command, spread("%.2f", times), spread("%.0f", growths))
	}
	return nil
}

// measureGaps lets the changes take turns with a stretch in which nothing changes, which shows the
// machine's own delays.
func (r *rig) measureGaps(out io.Writer, rounds int) error {
	type change struct {
		name           string
		do             func() error
		times, longest []float64
		sent, lost     int
	}
	changes := []*change{
		{name: "nothing", do: func() error { time.Sleep(time.Second); return nil }},
		{name: "reload", do: func() error { _, err := r.control("reload", "router.json"); return err }},
		{name: "take-over", do: r.takeOver},
	}
	for range rounds {
		for _, c := range changes {
			took, pings, err := r.underTraffic(c.do)
			if err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
			c.times, c.longest = append(c.times, took.Seconds()), append(c.longest, 1e3*pings.Longest.Seconds())
			c.sent, c.lost = c.sent+pings.Sent, c.lost+pings.Lost
		}
	}
	var errs []error
	for _, c := range changes {
		fmt.Fprintf(out, "%-16s took %s s; lost %d of %d pings; longest gap %s ms\n",
			c.name, spread("%.2f", c.times), c.lost, c.sent, spread("%.1f", c.longest))
		if c.lost > 0 {
			errs = append(errs, fmt.Errorf("%s: %d pings were lost", c.name, c.lost))
		}
	}
	if len(r.pauses) > 0 {
		fmt.Fprintf(out, "%-16s the workers paused for %s ms\n", "", spread("%.1f", r.pauses))
	}
	return errors.Join(errs...)
}

// underTraffic does something while a ping goes every millisecond, beside a TCP stream that must arrive whole.
func (r *rig) underTraffic(do func() error) (took time.Duration, pings lab.PulseResult, err error) {
	pulse, err := r.h1.StartPulse(r.h2.Addr(), time.Millisecond)
	if err != nil {
		return 0, pings, err
	}
	streaming, stop := context.WithCancel(r.ctx)
	var stream sync.WaitGroup
	var streamErr error
	stream.Go(func() {
		for streaming.Err() == nil && streamErr == nil {
			ctx, cancel := context.WithTimeout(r.ctx, patience)
			_, streamErr = r.h1.TCP(ctx, r.h2, r.h2.Addr(), 32<<20)
			cancel()
		}
	})
	pulse.Await(50, patience) // what is not answered counts as lost
	start := time.Now()
	err = do()
	took = time.Since(start)
	pulse.Await(50, patience)
	pings = pulse.Stop(2 * time.Second)
	stop()
	stream.Wait()
	return took, pings, errors.Join(err, streamErr)
}

func spread(format string, values []float64) string {
	sorted := slices.Sorted(slices.Values(values))
	return fmt.Sprintf(format+" ("+format+" to "+format+")", sorted[len(sorted)/2], sorted[0], sorted[len(sorted)-1])
}
