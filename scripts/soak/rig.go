package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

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

// ports has the steady pair, the pair whose second link flaps, and the pair behind a memif peer. The wire
// and sketch examples join port n to port n^3, so each pair talks under every program.
var ports = [6]byte{1, 2, 5, 6, 9, 10}

var errEnded = errors.New("the switch has ended")

// rig is a switch with six hosts.
type rig struct {
	binary  string
	lab     *lab.Lab
	folder  string
	sockets [len(ports)]*net.UDPConn
	hosts   [len(ports)]*lab.Host

	flags   []string // of the switch, without its program
	current atomic.Pointer[process]
	// replacing keeps the commands that must succeed out of a take-over, which would refuse them.
	replacing sync.RWMutex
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
	for _, name := range []string{"wire", "router", "sketch"} {
		if err := os.WriteFile(r.program(name), example(name), 0o600); err != nil {
			return err
		}
	}
	args := []string{"--socket", r.socket(), "--metrics", metricsAddr, "--thrift-addr", thriftAddr,
		"--grpc-server-addr", grpcAddr, "--notifications-addr", "tcp://" + notifyAddr, "--log-level", "error"}
	for i, port := range ports {
		if err := r.addHost(i, port); err != nil {
			return err
		}
		name := portName(port)
		if i >= 4 {
			name = r.memif(port)
		}
		args = append(args, "-i", fmt.Sprintf("%d@%s", port, name))
	}
	r.flags = slices.Clip(slices.Concat(args, flags))
	return r.start()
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

func (r *rig) start() error {
	first, err := r.spawn(append(r.flags, r.program("wire"))...)
	if err != nil {
		return err
	}
	r.current.Store(first)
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
	case <-r.current.Load().ended:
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
	if p := r.current.Load(); p != nil {
		if failure := p.stop(); failure != nil {
			err = errors.Join(err, fmt.Errorf("the switch: %w", failure))
		} else if err != nil {
			err = fmt.Errorf("%w\nthe switch said:\n%s", err, &p.log)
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
