package cmd

import (
	"context"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/bench"
)

func benchWireCommand(env *environment) *cli.Command {
	const links, plain = "Links:", "Plain UDP, with no program and no --pcap:"
	return &cli.Command{
		Name:      "wire",
		Usage:     "find a device's highest rate without loss, and its latency, as RFC 2544 does",
		ArgsUsage: "[PROGRAM.json]",
		Description: "Floods --tx and counts what comes back on --rx, so use links that carry nothing else. A program makes\n" +
			"the packets fit its entries. --lab makes veth pairs and runs the program, or else the example router.",
		Flags: slices.Concat(jobFlags("64,128,256,512,1024,1280,1518"), measureFlags("send for `TIME` in each trial"), []cli.Flag{
			&cli.StringFlag{Name: "tx", Category: links, Usage: "send on `IFACE`, or on memif:PATH"},
			&cli.StringFlag{Name: "rx", Category: links, Usage: "receive on `IFACE`, or on memif:PATH"},
			&cli.BoolFlag{Name: "lab", Category: links, DisableDefaultText: true, Usage: "make veth pairs and start the switch"},
			&cli.UintFlag{Name: "out-port", Category: links, Usage: "use packets that the program sends out of `PORT`", DefaultText: "the busiest"},
			&cli.StringFlag{Name: "line-rate", Category: links, Usage: "the link carries `BITS` a second, such as 10G", DefaultText: "what it reports"},
			&cli.Float64Flag{Name: "loss", Usage: "let a rate lose `PERCENT` of its packets"},
			&cli.StringFlag{Name: "src-mac", Category: plain, Value: "02:00:00:00:00:01", Usage: "send from `MAC`"},
			&cli.StringFlag{Name: "dst-mac", Category: plain, Value: "02:00:00:00:00:02", Usage: "send to `MAC`"},
			&cli.StringFlag{Name: "src-ip", Category: plain, DefaultText: "198.18.0.2", Usage: "send from `ADDRESS`"},
			&cli.StringFlag{Name: "dst-ip", Category: plain, DefaultText: "198.19.0.2", Usage: "send to `ADDRESS`"},
		}),
		Action: func(c *cli.Context) error {
			w, err := readWire(c)
			if err != nil {
				return err
			}
			return env.measure(c, func(ctx context.Context, b *bench.Bench) (*bench.Report, error) { return b.OnWire(ctx, w) })
		},
	}
}

func readWire(c *cli.Context) (w bench.Wire, err error) {
	w = bench.Wire{Tx: c.String("tx"), Rx: c.String("rx"), Lab: c.Bool("lab"), Loss: c.Float64("loss") / 100, Duration: c.Duration("duration")}
	if w.Job, err = readJob(c); err != nil {
		return w, err
	}
	switch {
	case c.NArg() > 1:
		return w, wantArgs(c, "PROGRAM.json")
	case w.Lab && w.Tx+w.Rx != "":
		return w, usageError(c, "--lab makes its own interfaces: leave out --tx and --rx")
	case !w.Lab && (w.Tx == "" || w.Rx == ""):
		return w, usageError(c, "name the interfaces with --tx and --rx, or have them made with --lab")
	case !w.Lab && c.IsSet("against"):
		return w, usageError(c, "--against needs --lab; on your own links, start simple_switch yourself and compare the two reports")
	case w.Program == "" && (w.Commands != "" || c.IsSet("out-port")):
		return w, usageError(c, "--commands and --out-port need PROGRAM.json")
	case !(w.Loss >= 0 && w.Loss < 1):
		return w, usageError(c, "--loss is %v, but must be from 0 to below 100", c.Float64("loss"))
	}
	if c.IsSet("out-port") {
		w.OutPort = new(uint32(min(c.Uint("out-port"), math.MaxUint32)))
	}
	if text := c.String("line-rate"); text != "" {
		w.LineRate, err = strconv.ParseFloat(strings.NewReplacer("K", "e3", "M", "e6", "G", "e9").Replace(strings.ToUpper(text)), 64)
		if err != nil || !(w.LineRate >= 1e5 && w.LineRate <= 1e13) {
			return w, usageError(c, "--line-rate: %q is not a speed such as 100M or 25G", text)
		}
	}
	return w, readAddresses(c, &w)
}

func readAddresses(c *cli.Context, w *bench.Wire) (err error) {
	for _, flag := range []string{"src-mac", "dst-mac", "src-ip", "dst-ip"} {
		if c.IsSet(flag) && (w.Lab || w.Program+w.Capture+w.Script != "") {
			return usageError(c, "--%s is for plain UDP: leave it out with --lab, a program or a file of packets", flag)
		}
	}
	for flag, to := range map[string]*net.HardwareAddr{"src-mac": &w.SourceMAC, "dst-mac": &w.DestMAC} {
		if *to, err = net.ParseMAC(c.String(flag)); err != nil || len(*to) != 6 {
			return usageError(c, "--%s: %q is not an Ethernet address such as 02:00:00:00:00:01", flag, c.String(flag))
		}
	}
	for flag, to := range map[string]*netip.Addr{"src-ip": &w.Source, "dst-ip": &w.Dest} {
		if *to, err = netip.ParseAddr(c.String(flag)); err != nil && c.IsSet(flag) {
			return usageError(c, "--%s: %q is not an IPv4 or IPv6 address", flag, c.String(flag))
		}
	}
	return nil
}
