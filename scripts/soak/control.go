package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"time"
)

// session runs bmxctl, and stops at its first error.
type session struct {
	rig *rig
	err error
}

// output sends commands, and returns their replies.
func (s *session) output(commands ...string) string {
	if s.err != nil {
		return ""
	}
	s.rig.replacing.RLock()
	defer s.rig.replacing.RUnlock()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	client := s.rig.bmxctl(ctx)
	client.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	output, err := client.CombinedOutput()
	if err != nil {
		s.err = fmt.Errorf("bmxctl: %w\n%s", err, output)
	}
	return string(output)
}

// run sends commands, and returns the handles of the entries that they add.
func (s *session) run(commands ...string) (handles []string) {
	for line := range strings.Lines(s.output(commands...)) {
		if _, handle, ok := strings.Cut(line, "added with handle "); ok {
			handles = append(handles, strings.TrimSpace(handle))
		}
	}
	return handles
}

// swap brings in a program together with its entries.
func (s *session) swap(name string, entries ...string) {
	s.run("load_new_config_file " + s.rig.program(name))
	s.run(append(entries, "swap_configs")...)
}

func hop(port byte) string { return fmt.Sprintf("%d 02:00:00:00:00:fe %s", port, hostMAC(port)) }

// churnAndSwap swaps the router in, changes its entries, polls the sketch, and swaps the wire back in.
func (w *work) churnAndSwap() error {
	s := &session{rig: w.rig}
	var entries []string
	for _, port := range ports {
		entries = append(entries, fmt.Sprintf("table_add next_hops forward %d => %s", port, hop(port)),
			fmt.Sprintf("table_add routes via 10.0.%d.0/24 => %d", port, port))
	}
	s.swap("router", entries...)
	for range 1 + rand.IntN(3) {
		w.churn(s)
		time.Sleep(100 * time.Millisecond)
	}
	w.pollRegisters(s)
	s.swap("wire")
	w.swaps += 3
	return s.err
}

// churn adds and deletes routes, among them longer ones for the steady pair, and rewrites the next hops.
func (w *work) churn(s *session) {
	routes := map[netip.Prefix]byte{}
	for i, port := range ports[:2] {
		routes[netip.PrefixFrom(hostAddr(port).Addr(), 25+rand.IntN(8)).Masked()] = port
		s.run(fmt.Sprintf("table_modify next_hops forward %d %s", i, hop(port)))
	}
	for range 200 {
		routes[netip.PrefixFrom(churnedAddr(), 12+rand.IntN(21)).Masked()] = ports[3]
	}
	var adds, deletes []string
	for prefix, port := range routes {
		adds = append(adds, fmt.Sprintf("table_add routes via %s => %d", prefix, port))
	}
	for _, handle := range s.run(adds...) {
		deletes = append(deletes, "table_delete routes "+handle)
	}
	w.upgrade(s, "router") // the handles must outlast it
	s.run(deletes...)
	w.updates += 2 + len(adds) + len(deletes)
}

// visit is a client of every kind that goes away in the middle of something.
func (w *work) visit() error {
	for address, start := range map[string]string{
		thriftAddr:  "\x80\x01\x00\x01\x00\x00\x00\x20standard:",
		grpcAddr:    "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00",
		metricsAddr: "GET /metrics HTTP/1.1\r\nHost: bmx\r\n\r\n",
		notifyAddr:  "\x00SP\x00\x00\x21\x00\x00",
	} {
		conn, err := w.dial(address)
		if err != nil {
			return err
		}
		defer conn.Close()
		if _, err := conn.Write([]byte(start[:1+rand.IntN(len(start))])); err != nil {
			return err
		}
		w.clients++
	}
	ctx, kill := context.WithTimeout(context.Background(), time.Millisecond+rand.N(200*time.Millisecond))
	defer kill()
	var clients sync.WaitGroup
	for _, args := range [][]string{
		{"trace", "--count", "0", fmt.Sprint("port=", ports[2])},
		{"capture", fmt.Sprint(ports[0])},
		{"top"},
	} {
		clients.Go(func() { _ = w.bmxctl(ctx, args...).Run() }) // each ends by being killed
		w.clients++
	}
	clients.Wait()
	return nil
}
