// Package thrift serves bmv2's Thrift services, so that simple_switch_CLI and controllers that were
// written for bmv2 work unchanged. It translates, and keeps no state of the switch.
package thrift

//go:generate idl/generate

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/apache/thrift/lib/go/thrift"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/multicast"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/target"
)

// Config says where and how to serve.
type Config struct {
	// Addr is HOST:PORT. Without a host it is on loopback, since the protocol has no authentication.
	Addr string
	// Patience is how long a request may take to arrive, and a reply may stay unread. 0 is 30 seconds.
	Patience time.Duration
	// Log gets a line for each client that is disconnected, and for each refusal whose cause the
	// protocol has no room for. It may be nil.
	Log func(line string)
}

// Server serves standard, simple_pre_lag, simple_switch and psa_switch on one port.
type Server struct {
	device   *device.Device
	services *thrift.TMultiplexedProcessor
	patience time.Duration
	log      func(line string)
	borrowed atomic.Int64 // of sharedBytes
	loop     *accept.Loop
}

// Listen starts a server.
func Listen(sw *ctl.Switch, c Config) (*Server, error) {
	host, port, err := net.SplitHostPort(c.Addr)
	if err != nil {
		return nil, fmt.Errorf("cannot serve Thrift: %w", err)
	}
	address := net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port)
	listener, err := accept.Listen("tcp", address)
	if err != nil {
		if cause, ok := errors.AsType[syscall.Errno](err); ok {
			err = cause
		}
		return nil, fmt.Errorf("cannot serve Thrift on %s: %w", address, err)
	}
	s := &Server{
		device:   (*device.Device)(sw),
		services: thrift.NewTMultiplexedProcessor(),
		patience: cmp.Or(c.Patience, defaultPatience),
		log:      c.Log,
	}
	if s.log == nil {
		s.log = func(string) {}
	}
	targets := &targetService{s.device, s.log}
	s.services.RegisterProcessor("standard",
		standard.NewStandardProcessor(&standardService{s.device, listener.Addr().(*net.TCPAddr).Port, s.log}))
	s.services.RegisterProcessor("simple_pre_lag", multicast.NewSimplePreLAGProcessor(&multicastService{s.device.TM()}))
	s.services.RegisterProcessor("simple_switch", target.NewSimpleSwitchProcessor(targets))
	s.services.RegisterProcessor("psa_switch", target.NewPsaSwitchProcessor(targets))
	s.loop = accept.Start(listener, maxClients, s.converse)
	return s, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() net.Addr { return s.loop.Addr() }

// Close disconnects every client, and returns when no request is being handled.
func (s *Server) Close() error { return s.loop.Close() }
