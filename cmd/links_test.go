package cmd_test

import (
	"context"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// Each host is on a tap of its own switch, and the router reaches the second over memif.
func TestTapsAndMemifsLoseNothingInATakeOver(t *testing.T) {
	l := lab.ForTest(t)
	router, wire := newSite(t), newSite(t)
	router.in, wire.in = l.Switch, l.Switch
	socket := "memif:" + router.path("memif")
	server := router.start(routerJSON, "--commands", routerCommands, "-i", "1@tap:p1", "-i", "2@"+socket+",secret=hush", "--pcap", router.folder)
	client := wire.start(inExamples("wire/wire.json"), "--device-id", "1", "-i", "1@tap:p2")
	wire.run("port_add " + socket + ",role=client,secret=hush 2")
	h1, h2 := orPanic(l.AddHostOnTap(lab.RouterHost(1))), orPanic(l.AddHostOnTap(lab.RouterHost(2)))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	orPanic(h1.Ping(ctx, h2.Addr(), 56))

	pulse := orPanic(h1.StartPulse(h2.Addr(), time.Millisecond))
	first := server
	server, client = router.replace(server), wire.replace(client, "--device-id", "1")
	orPanic(h1.TCP(ctx, h2, h2.Addr(), 1<<20))
	if result := pulse.Stop(20 * time.Second); result.Lost != 0 || result.Sent == 0 {
		t.Errorf("pings: %+v", result)
	}

	// The successor also has the socket, on which the next peer comes.
	wire.run("port_remove 2")
	server.await("the link is down, and waits for the next peer")
	wire.run("port_add " + socket + ",role=client,secret=hush 2")
	orPanic(h1.Ping(ctx, h2.Addr(), 56))
	client.stop(syscall.SIGTERM)
	if log := first.text() + server.stop(syscall.SIGTERM); strings.Contains(log, "hush") {
		t.Errorf("the secret is in the log:\n%s", log)
	}
	if _, err := os.Stat(router.path("memif")); err == nil {
		t.Error("the socket outlived the switch")
	}
}

func TestBenchBetweenHosts(t *testing.T) {
	lab.Require(t)
	targets := benchJSON(t, "suite", "--only", "hosts").Suite.Targets
	for _, target := range targets {
		if target.Value <= 0 || len(targets) != 5 {
			t.Errorf("got %+v", targets)
		}
	}
	if len(targets) == 0 {
		t.Error("no targets")
	}
}

func TestBenchWireOverMemif(t *testing.T) {
	s := newSite(t)
	socket := "memif:" + s.path("memif")
	device := s.start(inExamples("wire/wire.json"), "-i", "1@"+socket+",role=client", "-i", "2@"+socket+",role=client,id=1")
	r := benchJSON(t, "wire", "--tx", socket, "--rx", socket+",id=1", "--sizes", "64,9000", "--flows", "20", "--loss", "99")
	for i, size := range []int{64, 9000} {
		if search := r.Wire[i]; search.Size != size || search.Trials[0].Lost >= search.Trials[0].Sent {
			t.Errorf("got %+v, want packets of %d bytes back", search, size)
		}
	}
	device.stop(syscall.SIGTERM)
}
