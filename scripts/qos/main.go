// Command qos measures the traffic manager over veth and AF_XDP, with examples/qos, and prints the
// figures of docs/queues.md. It needs root, and touches only namespaces that it makes.
//
//	go build -o bin/qos ./scripts/qos && sudo bin/qos [-time 5s]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"time"
)

func main() {
	length := flag.Duration("time", 5*time.Second, "how long each load lasts, from 1s to 1m")
	flag.Parse()
	if *length < time.Second || *length > time.Minute || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := report(ctx, length.Seconds()); err != nil {
		fmt.Fprintln(os.Stderr, "qos:", err)
		os.Exit(1)
	}
}

func report(ctx context.Context, seconds float64) error {
	rate, err := queueRate(ctx, seconds)
	if err != nil {
		return err
	}
	fmt.Printf("set_queue_rate 1000, offered 10000/s: delivered %.1f/s\n", rate.perSecond())

	high, low, err := sharedPort(ctx, seconds)
	if err != nil {
		return err
	}
	fmt.Printf("port limited to half of the load: high class lost %d of %d, low class %d of %d\n",
		high.lost(), high.sent, low.lost(), low.sent)

	light, burst, err := marking(ctx, seconds)
	if err != nil {
		return err
	}
	fmt.Printf("ECN threshold %d: marked %d of %d at half of the rate; of a burst of %d, %d from number %d on\n",
		ecnThreshold, len(light.marked), light.sent, burst.sent, len(burst.marked), burst.firstMarked())

	congested, other, err := neighbours(ctx, seconds)
	if err != nil {
		return err
	}
	fmt.Printf("one port congested: it lost %d of %d, the other port %d of %d\n",
		congested.lost(), congested.sent, other.lost(), other.sent)
	return nil
}
