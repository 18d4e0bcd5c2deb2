// Package p4runtime serves P4Runtime 1.4 over gRPC, as simple_switch_grpc does. It is a front of
// package ctl: what a controller writes here, commands and Thrift see, and the other way round. The
// same address serves gNMI, for the state of the ports, and gRPC reflection.
package p4runtime

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionv1alpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/gnmi"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/registry"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/service"
)

// DefaultPort is the TCP port that is registered for P4Runtime.
const DefaultPort = "9559"

// Config says where and how to serve. The zero Config serves plain gRPC on loopback, at DefaultPort.
type Config struct {
	// Address is HOST:PORT or unix:PATH. Without a host it means loopback, and without a port DefaultPort.
	Address string
	// TLS, if set, is required of every client.
	TLS *tls.Config
	// CPUPort is the number of a port to add, whose other end is the primary controller's stream.
	// With 0 there is no packet in or out.
	CPUPort uint32
	// NoSwap refuses to commit a program once the switch has one.
	NoSwap bool
	// AsBMv2 follows bmv2's server, p4lang/PI, where that differs from the specification.
	AsBMv2 bool
}

// The limits on clients.
const (
	maxRequest       = 256 << 20
	maxCalls         = 256 // at once, on one connection
	handshakeTimeout = 20 * time.Second
	// A controller whose host has died loses its place after a ping and the wait for its answer.
	pingAfter, pingTimeout = 20 * time.Second, 20 * time.Second
)

// Server is a running P4Runtime server.
type Server struct {
	grpc     *grpc.Server
	service  *service.Service
	listener net.Listener
	served   chan struct{}
}

// Listen starts a server for a switch. Close it before the switch.
func Listen(sw *ctl.Switch, c Config) (*Server, error) {
	network, address := resolve(c.Address)
	listener, err := accept.Listen(network, address)
	if err != nil {
		return nil, fmt.Errorf("P4Runtime: %w", err)
	}
	s := &Server{listener: listener, served: make(chan struct{})}
	if s.service, err = service.New((*device.Device)(sw), service.Config{CPUPort: c.CPUPort, NoSwap: c.NoSwap, AsBMv2: c.AsBMv2}); err != nil {
		listener.Close()
		return nil, err
	}
	options := []grpc.ServerOption{
		grpc.MaxRecvMsgSize(maxRequest), grpc.MaxConcurrentStreams(maxCalls), grpc.ConnectionTimeout(handshakeTimeout),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingAfter, Timeout: pingTimeout}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Millisecond, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true), grpc.ForceServerCodecV2(service.Codec()),
	}
	if c.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(c.TLS)))
	}
	s.grpc = grpc.NewServer(options...)
	s.service.Register(s.grpc)
	gnmi.Register(s.grpc, (*device.Device)(sw), c.CPUPort)
	registerReflection(s.grpc)
	go func() {
		defer close(s.served)
		_ = s.grpc.Serve(listener) // it outlasts passing errors, and ends with Close
	}()
	return s, nil
}

// registerReflection offers both versions of reflection, since grpc_cli knows only the older.
func registerReflection(server *grpc.Server) {
	options := reflection.ServerOptions{Services: server, DescriptorResolver: registry.Files}
	reflectionv1.RegisterServerReflectionServer(server, reflection.NewServerV1(options))
	reflectionv1alpha.RegisterServerReflectionServer(server, reflection.NewServer(options))
}

func resolve(address string) (network, resolved string) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		return "unix", strings.TrimPrefix(path, "//")
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil && strings.Trim(address, "0123456789") == "" {
		port = address
	} else if err != nil {
		host = strings.Trim(address, "[]")
	}
	return "tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), cmp.Or(port, DefaultPort))
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Close ends every session and removes the CPU port. The switch keeps its program and its entries.
func (s *Server) Close() error {
	s.grpc.Stop()
	<-s.served
	s.service.Close()
	return nil
}
