// Host-figures measures what a switch costs its host: the time from its start to its first forwarded
// packet, its processor time and memory while idle, and whether fifty in a row pass a ping. Run it as
// root from the top of the repository:
//
//	go run ./scripts/host-figures [-idle 20s] [-starts 21] [-chain 50] PATH/TO/bmx [FLAGS FOR bmx run]
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

var (
	idleFor = flag.Duration("idle", 20*time.Second, "how long to watch an idle switch")
	starts  = flag.Int("starts", 21, "how many starts to time")
	chain   = flag.Int("chain", 50, "how many switches to put in a row")

	fourPorts = []string{"-i", "1@p1", "-i", "2@p2", "-i", "3@p3", "-i", "4@p4",
		"--commands", "examples/router/commands.txt", "examples/router/router.json"}
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if flag.NArg() == 0 || *starts < 1 || *chain < 1 || *idleFor <= 0 {
		log.Fatal("usage: host-figures [-idle TIME] [-starts N] [-chain N] PATH/TO/bmx [FLAGS FOR bmx run]")
	}
	for _, measure := range []func(context.Context, *lab.Lab) error{timeStarts, watchIdle, pingChain} {
		l, err := lab.New()
		if err != nil {
			log.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(context.Background(), *idleFor+2*time.Minute)
		err = measure(ctx, l)
		cancel()
		_ = l.Close()
		if err != nil {
			log.Fatal(err)
		}
	}
}

func fourHosts(l *lab.Lab) (h1, h2 *lab.Host, err error) {
	for _, port := range []string{"p3", "p4"} {
		if _, err := l.AddHost(lab.HostConfig{Port: port}); err != nil {
			return nil, nil, err
		}
	}
	return l.RouterHosts(lab.Wire{})
}

func timeStarts(ctx context.Context, l *lab.Lab) error {
	h1, h2, err := fourHosts(l)
	if err != nil {
		return err
	}
	times := make([]time.Duration, *starts)
	for i := range times {
		if times[i], err = timeStart(ctx, l, h1, h2); err != nil {
			return err
		}
	}
	slices.Sort(times)
	fmt.Printf("start to first forwarded packet, four ports: median %d ms, longest %d ms, of %d starts\n",
		times[len(times)/2].Milliseconds(), times[len(times)-1].Milliseconds(), len(times))
	return nil
}

// timeStart offers a packet every millisecond until one comes out.
func timeStart(ctx context.Context, l *lab.Lab, h1, h2 *lab.Host) (time.Duration, error) {
	source, err := h1.Raw(lab.HostInterface)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	sink, err := h2.Raw(lab.HostInterface)
	if err != nil {
		return 0, err
	}
	defer sink.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		for frame := h1.UDPFrame(h2.Addr()); ctx.Err() == nil; time.Sleep(time.Millisecond) {
			_ = source.Send(frame) // the next one follows
		}
	}()

	began := time.Now()
	sw, err := start(l, fourPorts...)
	if err != nil {
		return 0, err
	}
	defer sw.stop()
	_, err = sink.Receive(sw.whileRunning(ctx))
	return time.Since(began), sw.explain(err)
}

func watchIdle(ctx context.Context, l *lab.Lab) error {
	h1, h2, err := fourHosts(l)
	if err != nil {
		return err
	}
	sw, err := start(l, fourPorts...)
	if err != nil {
		return err
	}
	defer sw.stop()
	ctx = sw.whileRunning(ctx)
	if _, err = h1.Ping(ctx, h2.Addr(), 56); err == nil {
		_, err = h1.TCP(ctx, h2, h2.Addr(), 64<<20) // so that the memory is that of a switch that has worked
	}
	if err != nil {
		return sw.explain(err)
	}
	before := sw.processorTime()
	time.Sleep(*idleFor)
	fmt.Printf("idle, four ports: %.3f%% of a core over %v\n", 100*float64(sw.processorTime()-before)/float64(*idleFor), *idleFor)
	fmt.Printf("memory, four ports: %.1f MB resident, %.1f MB at the peak\n", sw.megabytes("VmRSS"), sw.megabytes("VmHWM"))
	return nil
}

func pingChain(ctx context.Context, l *lab.Lab) error {
	h1, h2, err := l.RouterHosts(lab.Wire{})
	if err != nil {
		return err
	}
	// The last switch routes, and the others are wires.
	var switches []*process
	in := h1.Port
	for i := range *chain {
		out, next, program := fmt.Sprint("out", i), fmt.Sprint("in", i+1), []string{"examples/wire/wire.json"}
		if i == *chain-1 {
			out, program = h2.Port, fourPorts[8:]
		} else if err := lab.Connect(lab.End{Namespace: l.Switch, Name: out}, lab.End{Namespace: l.Switch, Name: next}, lab.Wire{}); err != nil {
			return err
		}
		sw, err := start(l, append([]string{"-i", "1@" + in, "-i", "2@" + out}, program...)...)
		if err != nil {
			return err
		}
		defer sw.stop()
		switches, in, ctx = append(switches, sw), next, sw.whileRunning(ctx)
	}
	trips := make([]time.Duration, 21)
	for i := range trips {
		if trips[i], err = h1.Ping(ctx, h2.Addr(), 56); err != nil {
			for _, sw := range switches {
				err = sw.explain(err)
			}
			return err
		}
	}
	slices.Sort(trips)
	fmt.Printf("%d switches in a row: a ping returns in a median of %.2f ms\n", *chain, trips[len(trips)/2].Seconds()*1e3)
	return nil
}
