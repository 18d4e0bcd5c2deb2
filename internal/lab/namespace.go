package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Namespace is a network namespace whose loopback is up.
type Namespace struct {
	// Netlink changes the namespace's links, addresses and qdiscs, from any goroutine.
	Netlink *netlink.Handle
	handle  netns.NsHandle
}

// NewNamespace adds an empty namespace. IPv6 starts off disabled on its interfaces, so that the
// kernel sends nothing of its own accord.
func (l *Lab) NewNamespace() (*Namespace, error) {
	n := &Namespace{handle: netns.None()}
	err := visit(func() (err error) { n.handle, err = netns.New(); return err }, n.prepare)
	if err != nil {
		_ = n.close()
		if errors.Is(err, unix.EPERM) {
			return nil, fmt.Errorf("making a network namespace needs CAP_SYS_ADMIN and CAP_NET_ADMIN: run as root (%w)", err)
		}
		return nil, fmt.Errorf("making a network namespace: %w", err)
	}
	l.all = append(l.all, n)
	return n, nil
}

func (n *Namespace) prepare() (err error) {
	if n.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	_ = allowIPv6("default", false) // a kernel without IPv6 is silent anyway
	return n.SetUp("lo", true)
}

func allowIPv6(iface string, allow bool) error {
	disable := "1"
	if allow {
		disable = "0"
	}
	return os.WriteFile("/proc/sys/net/ipv6/conf/"+iface+"/disable_ipv6", []byte(disable), 0)
}

func (n *Namespace) close() error {
	if n.Netlink != nil {
		n.Netlink.Close()
	}
	if !n.handle.IsOpen() {
		return nil
	}
	return n.handle.Close()
}

// Do runs f inside the namespace. Sockets that f opens stay in the namespace, but goroutines that
// it starts are outside.
func (n *Namespace) Do(f func() error) error {
	return visit(func() error { return netns.Set(n.handle) }, f)
}

// visit runs f on this thread, between enter and a return to the namespace that it was in.
func visit(enter, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer home.Close()
	if err := enter(); err != nil {
		return err
	}
	defer func() {
		if netns.Set(home) != nil {
			runtime.LockOSThread() // no other goroutine may inherit a thread that is still away
		}
	}()
	return f()
}

// Start starts the command inside the namespace. It is killed if this process dies first.
func (n *Namespace) Start(cmd *exec.Cmd) error {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	return n.Do(cmd.Start)
}

// Run starts the command inside the namespace and waits for it.
func (n *Namespace) Run(cmd *exec.Cmd) error {
	if err := n.Start(cmd); err != nil {
		return err
	}
	return cmd.Wait()
}

// Link returns the interface with that name.
func (n *Namespace) Link(name string) (netlink.Link, error) {
	link, err := n.Netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	return link, nil
}

// SetUp takes an interface up or down.
func (n *Namespace) SetUp(name string, up bool) error {
	link, err := n.Link(name)
	if err != nil {
		return err
	}
	if up {
		return n.Netlink.LinkSetUp(link)
	}
	return n.Netlink.LinkSetDown(link)
}

// Delete removes an interface, and with it the other end of a veth pair.
func (n *Namespace) Delete(name string) error {
	link, err := n.Link(name)
	if err != nil {
		return err
	}
	return n.Netlink.LinkDel(link)
}
