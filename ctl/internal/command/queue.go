package command

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/tm"
)

func queueTopic() Topic {
	return Topic{
		Title: "Queues",
		Notes: "Without a PORT a setting is for every port, and without a PRIORITY for each of the port's queues. A port's " +
			"RATE has a unit: `bps` or `bit` for bits a second, or `pps`, after an optional `k`, `M` or `G`, as in " +
			"`10Mbps`, `1.5gbit` or `1000pps`. A rate of 0 lifts the limit.",
		Commands: []Command{
			{Name: "set_queue_depth", Args: "PACKETS [PORT [PRIORITY]]", least: 1, most: 3, run: setQueueDepth,
				Summary: "Set how many packets a queue holds."},
			{Name: "set_queue_rate", Args: "PACKETS_A_SECOND [PORT [PRIORITY]]", least: 1, most: 3, run: setQueueRate,
				Summary: "Limit the rate of a queue."},
			{Name: "set_port_rate", Args: "RATE PORT", least: 2, most: 3, run: setPortRate, Added: true,
				Summary: "Limit a whole port, whose queues share the rate."},
			{Name: "set_port_scheduler", Args: "PORT strict | PORT wrr WEIGHT...", least: 2, most: many, run: setScheduler, Added: true,
				Summary: "Serve by priority, or in weighted round robin from queue 0 up."},
			{Name: "queues", Args: "[PORT]", most: 1, run: showQueues, Added: true,
				Summary: "Print each queue's packets, bytes, tail drops, depths and settings."},
		},
	}
}

func queueScope(args []string) (tm.Scope, error) {
	switch len(args) {
	case 0:
		return tm.AllPorts(), nil
	case 1:
		port, err := integer(args[0], "egress_port")
		return tm.OnePort(port), err
	}
	port, priority, err := twoIntegers(args, "egress_port", "priority")
	return tm.OneQueue(port, int(priority)), err
}

func setQueueDepth(s *Session, args []string) error {
	depth, err := integer(args[0], "nb_pkts")
	if err != nil {
		return err
	}
	scope, err := queueScope(args[1:])
	if err != nil {
		return err
	}
	return s.device.TM().SetDepth(scope, depth)
}

func setQueueRate(s *Session, args []string) error {
	rate, err := number(args[0], "rate_pps, expected integer", math.MaxInt64)
	if err != nil {
		return err
	}
	scope, err := queueScope(args[1:])
	if err != nil {
		return err
	}
	return s.device.TM().SetRate(scope, rate)
}

var rateSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?)([kKmMgG]?)(bps|bit|bit/s|pps)$`)

func portRate(text string) (tm.Rate, error) {
	if n, ok := literal.Count(text); ok && n == 0 {
		return tm.Rate{}, nil
	}
	if parts := rateSyntax.FindStringSubmatch(text); parts != nil {
		value, _ := strconv.ParseFloat(parts[1], 64)
		scale := map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[strings.ToLower(parts[2])]
		if exact := value * scale; exact == 0 || exact >= 1 && exact < 1e18 {
			return tm.Rate{PerSecond: uint64(math.Round(exact)), Bits: parts[3] != "pps"}, nil
		}
	}
	return tm.Rate{}, refuse("Bad format for rate", "%s is not a rate with a unit, such as 10Mbps or 1000pps, nor 0 for no limit", names.Quote(text))
}

func setPortRate(s *Session, args []string) error {
	last := len(args) - 1
	if _, ok := literal.Count(args[1]); ok && last == 2 {
		return refuse("Wrong number of args, expected 2 but got 3", "the rate is the whole port's; set_queue_rate limits one queue")
	}
	rate, err := portRate(strings.Join(args[:last], "")) // the unit may stand apart
	if err != nil {
		return err
	}
	port, err := integer(args[last], "egress_port")
	if err != nil {
		return err
	}
	return s.device.TM().SetPortRate(port, rate)
}

func setScheduler(s *Session, args []string) error {
	port, err := integer(args[0], "egress_port")
	if err != nil {
		return err
	}
	if known := args[1] == "strict" && len(args) == 2 || args[1] == "wrr" && len(args) > 2; !known {
		return refuse("Bad format for scheduler", "after the port, write `strict`, or `wrr` and a weight for each queue")
	}
	var weights []uint32
	for _, word := range args[2:] {
		weight, err := integer(word, "weight")
		if err != nil {
			return err
		}
		weights = append(weights, weight)
	}
	return s.device.TM().SetWeights(port, weights)
}

func showQueues(s *Session, args []string) error {
	var only uint32
	if len(args) == 1 {
		var err error
		if only, err = integer(args[0], "egress_port"); err != nil {
			return err
		}
	}
	queues := []ctlwire.Queue{}
	rows := [][]any{{"PORT", "QUEUE", "PACKETS", "BYTES", "TAIL DROPS", "DEPTH", "MAX DEPTH", "LIMIT", "RATE", "PORT RATE", "SCHEDULER"}}
	for _, port := range s.device.TM().Status() {
		if len(args) == 1 && port.Port != only {
			continue
		}
		for priority, q := range port.Queues {
			queue, scheduler := viewQueue(port, priority), "strict"
			if len(port.Weights) > 0 {
				scheduler = fmt.Sprintf("wrr %d", queue.Weight)
			}
			queues = append(queues, queue)
			rows = append(rows, []any{
				port.Port, priority, q.Packets, q.Bytes, q.TailDrops, q.Waiting, q.MaxDepth, q.Depth,
				rateText(tm.Rate{PerSecond: q.Rate}), rateText(port.Rate), scheduler,
			})
		}
	}
	if len(args) == 1 && len(queues) == 0 {
		return refuse(fmt.Sprintf("Invalid port (%d)", only), "port %d has no queues; `ports` lists the ports", only)
	}
	s.printColumns(rows)
	s.result = queues
	return nil
}

func viewQueue(port tm.PortStatus, priority int) ctlwire.Queue {
	q := port.Queues[priority]
	view := ctlwire.Queue{
		Port: port.Port, Priority: priority, Packets: q.Packets, Bytes: q.Bytes, TailDrops: q.TailDrops,
		Depth: int(q.Waiting), MaxDepth: int(q.MaxDepth), Limit: int(q.Depth), Rate: q.Rate,
	}
	if priority < len(port.Weights) {
		view.Weight = int(port.Weights[priority])
	}
	if port.Rate.Bits {
		view.PortBits = port.Rate.PerSecond
	} else {
		view.PortRate = port.Rate.PerSecond
	}
	return view
}

// rateText writes a rate as set_port_rate takes it.
func rateText(rate tm.Rate) string {
	n := rate.PerSecond
	switch {
	case n == 0:
		return "-"
	case !rate.Bits:
		return fmt.Sprintf("%dpps", n)
	}
	prefixes := []string{"", "k", "M", "G"}
	for len(prefixes) > 1 && n%1000 == 0 {
		n, prefixes = n/1000, prefixes[1:]
	}
	return fmt.Sprintf("%d%sbps", n, prefixes[0])
}
