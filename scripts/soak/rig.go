package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
)

// The switch's servers, on the loopback of its own namespace.
const (
	metricsAddr = "127.0.0.1:9100"
	thriftAddr  = "127.0.0.1:9090"
	grpcAddr    = "127.0.0.1:9559"
	notifyAddr  = "127.0.0.1:9091"
)

// ports has the steady pair, then the pair whose second link flaps. The wire example joins port n to
// port n^3, so both pairs talk under either program.
var ports = [4]byte{1, 2, 5, 6}

var errEnded = errors.New("the switch has ended")

// rig is a switch with four hosts.
type rig struct {
	binary  string
	lab     *lab.Lab
	folder  string
	sockets [len(ports)]*net.UDPConn
	hosts   [len(ports)]*lab.Host

	process *exec.Cmd
	log     bytes.Buffer
	ended   chan struct{}
	exit    error
}

func hostAddr(port byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, port, 1}), 7000)
}

func hostMAC(port byte) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, 0, port} }

func portName(port byte) string { return fmt.Sprint("p", port) }

func newRig(binary string, flags []string) (*rig, error) {
	r := &rig{binary: binary}
	if err := r.build(flags); err != nil {
		return nil, r.close(err)
	}
	return r, nil
}

func (r *rig) build(flags []string) (err error) {
	if r.lab, err = lab.New(); err != nil {
		return err
	}
	if r.folder, err = os.MkdirTemp("", "bmx-soak"); err != nil {
		return err
	}
	for _, name := range []string{"wire", "router"} {
		if err := os.WriteFile(r.program(name), example(name), 0o600); err != nil {
			return err
		}
	}
	args := []string{"run", r.program("wire"), "--socket", r.socket(), "--metrics", metricsAddr, "--thrift-addr", thriftAddr,
		"--grpc-server-addr", grpcAddr, "--notifications-addr", "tcp://" + notifyAddr, "--log-level", "error"}
	for i, port := range ports {
		if err := r.addHost(i, port); err != nil {
			return err
		}
		args = append(args, "-i", fmt.Sprintf("%d@%s", port, portName(port)))
	}
	return r.start(exec.Command(r.binary, slices.Concat(args, flags)...))
}

func example(name string) []byte {
	json, err := examples.Programs.ReadFile(name + "/" + name + ".json")
	if err != nil {
		panic(err) // they are embedded
	}
	return json
}

func (r *rig) addHost(i int, port byte) (err error) {
	r.hosts[i], err = r.lab.AddHost(lab.HostConfig{
		Port: portName(port), MAC: hostMAC(port), Addresses: []netip.Prefix{netip.PrefixFrom(hostAddr(port).Addr(), 24)},
		Gateway: netip.AddrFrom4([4]byte{10, 0, port, 254}), GatewayMAC: hostMAC(port ^ 3),
	})
	if err == nil {
		r.sockets[i], err = r.hosts[i].ListenUDP(hostAddr(port))
	}
	return err
}

func (r *rig) start(process *exec.Cmd) error {
	process.Stdout, process.Stderr = &r.log, &r.log
	if err := r.lab.Switch.Start(process); err != nil {
		return err
	}
	r.process, r.ended = process, make(chan struct{})
	go func() {
		r.exit = process.Wait()
		close(r.ended)
	}()
	return eventually(func() error {
		for _, address := range []string{metricsAddr, thriftAddr, grpcAddr, notifyAddr} {
			conn, err := r.dial(address)
			if err != nil {
				return err
			}
			conn.Close()
		}
		return nil
	})
}

func (r *rig) socket() string { return filepath.Join(r.folder, "socket") }

func (r *rig) program(name string) string { return filepath.Join(r.folder, name+".json") }

// bmxctl returns a command of the client that lies beside the switch's binary.
func (r *rig) bmxctl(ctx context.Context, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, r.binary+"ctl", append(args, "--socket", r.socket())...)
}

func (r *rig) dial(address string) (conn net.Conn, err error) {
	select {
	case <-r.ended:
		return nil, errEnded
	default:
	}
	err = r.lab.Switch.Do(func() (err error) {
		conn, err = net.DialTimeout("tcp", address, patience)
		return err
	})
	return conn, err
}

// close ends the switch, which must exit cleanly, and adds what it said to any error.
func (r *rig) close(err error) error {
	if r.process != nil {
		_ = r.process.Process.Signal(syscall.SIGTERM) // it may have ended already
		<-r.ended
		if err = errors.Join(err, r.exit); err != nil {
			err = fmt.Errorf("%w\nthe switch said:\n%s", err, &r.log)
		}
	}
	for _, socket := range r.sockets {
		if socket != nil {
			socket.Close()
		}
	}
	if r.lab != nil {
		err = errors.Join(err, r.lab.Close(), os.RemoveAll(r.folder))
	}
	return err
}
