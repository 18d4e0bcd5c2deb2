// Package metrics serves a switch's figures to Prometheus. It reads them when it is scraped, so it
// costs the packet path nothing.
package metrics

import (
	"cmp"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/device"
)

// Limits on clients.
const (
	maxConnections = 64
	maxScrapes     = 4
	maxHeaderBytes = 16 << 10
	readPatience   = 10 * time.Second
	writePatience  = 30 * time.Second
	idlePatience   = 2 * time.Minute
)

// Config says where to serve.
type Config struct {
	// Addr is HOST:PORT, :PORT or PORT. Without a host it is loopback.
	Addr string
}

// Server serves /metrics.
type Server struct {
	http *http.Server
	addr net.Addr
	done chan struct{}
}

// Listen starts a server, which runs until it is closed.
func Listen(sw *ctl.Switch, c Config) (*Server, error) {
	host, port, err := net.SplitHostPort(c.Addr)
	if err != nil {
		host, port = "", c.Addr
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, fmt.Errorf("cannot serve metrics on %q: it has no port from 0 to 65535; write PORT or HOST:PORT", c.Addr)
	}
	listener, err := accept.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return nil, fmt.Errorf("cannot serve metrics: %w; choose another address", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{(*device.Device)(sw)},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	paths := http.NewServeMux()
	paths.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes,
		ErrorHandling:       promhttp.ContinueOnError, // two objects of one name must not hide the rest
	}))
	paths.Handle("GET /{$}", http.RedirectHandler("/metrics", http.StatusFound))
	s := &Server{addr: listener.Addr(), done: make(chan struct{}), http: &http.Server{
		Handler: paths, MaxHeaderBytes: maxHeaderBytes, ErrorLog: log.New(io.Discard, "", 0),
		ReadTimeout: readPatience, WriteTimeout: writePatience, IdleTimeout: idlePatience,
	}}
	go func() {
		defer close(s.done)
		_ = s.http.Serve(netutil.LimitListener(listener, maxConnections)) // it retries what can be, and ends at Close
	}()
	return s, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() net.Addr { return s.addr }

// Close stops the server and drops its connections.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}
