package cmd

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/p4runtime"
)

func p4runtimeFront() front {
	const category = "P4Runtime:"
	return front{
		flags: []cli.Flag{
			&cli.StringFlag{Name: "grpc-server-addr", Category: category,
				DefaultText: "off, or 127.0.0.1:" + p4runtime.DefaultPort + " for simple_switch_grpc",
				Usage:       "serve P4Runtime on `[HOST]:PORT` or unix:PATH; 0.0.0.0 is every address"},
			&cli.Uint64Flag{Name: "cpu-port", Category: category, DefaultText: "none",
				Usage: "carry the packets of port `N` to and from the controller"},
			toggle(category, "grpc-server-ssl", "require TLS"),
			&cli.StringFlag{Name: "grpc-server-cert", Category: category, Usage: "the server's certificate is in the PEM `FILE`"},
			&cli.StringFlag{Name: "grpc-server-key", Category: category, Usage: "its private key is in the PEM `FILE`"},
			toggle(category, "grpc-server-with-client-auth", "require a certificate of each client"),
			&cli.StringFlag{Name: "grpc-server-cacert", Category: category, Usage: "trust the clients signed by those in the PEM `FILE`"},
			toggle(category, "disable-swap", "refuse a controller's program once the switch has one"),
			toggle(category, "p4runtime-as-bmv2", "answer as bmv2 does where it differs from the specification; on for simple_switch_grpc"),
			&cli.StringFlag{Name: "dp-grpc-server-addr", Category: category, Hidden: true},
		},
		start: startP4Runtime,
	}
}

var tlsFlags = []string{"grpc-server-cert", "grpc-server-key", "grpc-server-cacert", "grpc-server-with-client-auth"}

func startP4Runtime(c *cli.Context, r *running) (io.Closer, error) {
	if c.IsSet("dp-grpc-server-addr") {
		return nil, usageError(c, "--dp-grpc-server-addr is not supported: carry the ports' packets with --packet-in or -i")
	}
	asked := slices.ContainsFunc(slices.Concat(tlsFlags, []string{"grpc-server-addr", "grpc-server-ssl", "cpu-port"}), c.IsSet)
	standsIn, asBMv2 := r.standsFor == "simple_switch_grpc", c.Bool("p4runtime-as-bmv2")
	if !asked && !standsIn && !asBMv2 {
		return nil, nil
	}
	if !c.IsSet("p4runtime-as-bmv2") {
		asBMv2 = standsIn
	}
	cpuPort := c.Uint64("cpu-port")
	if c.IsSet("cpu-port") && (cpuPort == 0 || cpuPort > math.MaxUint32) {
		return nil, usageError(c, "--cpu-port is %d, but must be from 1 to %d", cpuPort, uint32(math.MaxUint32))
	}
	security, err := readTLS(c, r)
	if err != nil {
		return nil, err
	}
	server, err := p4runtime.Listen(r.api, p4runtime.Config{
		Address: c.String("grpc-server-addr"), TLS: security, CPUPort: uint32(cpuPort), NoSwap: c.Bool("disable-swap"),
		AsBMv2: asBMv2,
	})
	if err != nil {
		return nil, fmt.Errorf("%w; check --grpc-server-addr and --cpu-port", err)
	}
	r.log.Info().Stringer("address", server.Addr()).Bool("tls", security != nil).Msg("serving P4Runtime")
	return server, nil
}

// readTLS returns nil for plain gRPC.
func readTLS(c *cli.Context, r *running) (*tls.Config, error) {
	verifies := c.Bool("grpc-server-with-client-auth")
	switch {
	case !c.Bool("grpc-server-ssl") && verifies:
		return nil, usageError(c, "--grpc-server-with-client-auth needs --grpc-server-ssl")
	case !c.Bool("grpc-server-ssl"):
		if slices.ContainsFunc(tlsFlags, c.IsSet) {
			r.log.Warn().Msg("the PEM files are ignored, and P4Runtime is not encrypted: add --grpc-server-ssl")
		}
		return nil, nil
	case !c.IsSet("grpc-server-cert") || !c.IsSet("grpc-server-key"):
		return nil, usageError(c, "--grpc-server-ssl needs --grpc-server-cert and --grpc-server-key")
	case verifies && !c.IsSet("grpc-server-cacert"):
		return nil, usageError(c, "--grpc-server-with-client-auth needs --grpc-server-cacert")
	}
	pair, err := tls.LoadX509KeyPair(c.String("grpc-server-cert"), c.String("grpc-server-key"))
	if err != nil {
		return nil, fmt.Errorf("--grpc-server-cert and --grpc-server-key: %w; give a certificate and its key, as PEM", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if !verifies {
		return config, nil
	}
	authorities, err := os.ReadFile(c.String("grpc-server-cacert"))
	if err != nil {
		return nil, fmt.Errorf("--grpc-server-cacert: %w", err)
	}
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	if !config.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("--grpc-server-cacert: %s has no certificate; give one as PEM", c.String("grpc-server-cacert"))
	}
	return config, nil
}
