//go:build guest

package linktest

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/guest"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp"
)

// roleVariable tells this test's binary that it runs in the guest, and what to do there.
const roleVariable = "LINKTEST_ROLE"

func TestLinksWithAGuest(t *testing.T) {
	switch os.Getenv(roleVariable) {
	case "echo":
		serveEcho(t)
		return
	case "kernel":
		t.Run("netem", testNetem)
		t.Run("SCTP", testSCTP)
		return
	}
	l := lab.ForTest(t)
	binary := filepath.Join(t.TempDir(), "linktest")
	build := exec.Command("go", "test", "-c", "-tags", "guest", "-o", binary)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	g := guest.Boot(t, l, guest.Config{
		NICs:    []guest.NIC{{Name: "nic", Driver: guest.Virtio, Tap: lab.End{Namespace: l.Switch, Name: "p2"}}},
		Files:   map[string]string{"/bin/linktest": binary},
		Modules: []string{"veth", "sctp", "sch_htb", "sch_netem"},
	})
	as := func(role string) string {
		return roleVariable + "=" + role + " exec /bin/linktest -test.v -test.run TestLinksWithAGuest"
	}
	t.Run("TCP passes both ways over QEMU's tap", func(t *testing.T) {
		host := must(l.AddHost(lab.HostConfig{Port: "p1", Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}}))
		g.Must(t, "ip address add 10.0.0.2/24 dev nic")
		check(t, must(g.Start(as("echo"))).Await("listening"))
		for name, o := range map[string]xdp.Options{"default": {}, "af_xdp": {IO: xdp.AFXDP}} {
			t.Run(name, func(t *testing.T) { echoThroughGuest(t, l, host, o) })
		}
	})
	t.Run("what only the guest's kernel has", func(t *testing.T) { t.Log(g.Must(t, as("kernel"))) })
}

func serveEcho(t *testing.T) {
	listener := must(net.Listen("tcp", ":7"))
	t.Log("listening")
	for {
		conn := must(listener.Accept())
		_, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn})
		_ = conn.Close()
	}
}

func echoThroughGuest(t *testing.T, l *lab.Lab, host *lab.Host, o xdp.Options) {
	before := must(l.Switch.Stats("p2"))
	sw, _ := start(t, example("wire/wire.json"), "", openInterface(t, l, "p1", xdp.Options{}), openInterface(t, l, "p2", o))
	var conn net.Conn
	check(t, host.Do(func() (err error) { conn, err = net.DialTimeout("tcp", "10.0.0.2:7", guest.Patience); return err }))
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(guest.Patience)))
	data := randomBytes(rand.New(rand.NewPCG(1, 2)), 8<<20)
	go func() { _, _ = conn.Write(data) }() // the reader reports what is missing
	got := make([]byte, len(data))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("the data did not come back unchanged: %v", err)
	}
	if drops := sw.Totals().Drops["too_long"]; drops != 0 {
		t.Errorf("%d packets were too long", drops)
	}
	after, port := must(l.Switch.Stats("p2")), sw.Ports()[1]
	in, out := after.RxPackets-before.RxPackets, after.TxPackets-before.TxPackets
	if o.IO == xdp.Auto && (in > port.RxPackets/2 || out > port.TxPackets*3/4) {
		t.Errorf("want super-packets: %d segments came in %d, and %d left in %d", port.RxPackets, in, port.TxPackets, out)
	}
}

// netem gives a packet's slot back at once, so the port must go by the link's rate.
func testNetem(t *testing.T) {
	expectBacklogInSwitch(t, func(t *testing.T, n *lab.Namespace, name string) {
		shapeAsMininet(t, n, name)
		below := netlink.QdiscAttrs{LinkIndex: must(n.Link(name)).Attrs().Index, Handle: netlink.MakeHandle(10, 0), Parent: netlink.MakeHandle(5, 1)}
		check(t, n.Netlink.QdiscAdd(netlink.NewNetem(below, netlink.NetemQdiscAttrs{Latency: 10_000})))
	}, 12) // a few are within their delay, and more when the emulated processor lags
}

func testSCTP(t *testing.T) {
	for name, o := range map[string]xdp.Options{"default": {}, "af_xdp": {IO: xdp.AFXDP}} {
		t.Run(name, func(t *testing.T) {
			l := lab.ForTest(t)
			h1, h2, err := l.RouterHosts(lab.Wire{})
			check(t, err)
			o.Log = func(line string) { t.Log(line) }
			startRouter(t, openInterface(t, l, "p1", o), openInterface(t, l, "p2", o))
			client, server := sctpSocket(t, h1), sctpSocket(t, h2)
			address := &unix.SockaddrInet4{Port: 7, Addr: h2.Addr().As4()}
			check(t, unix.Bind(int(server.Fd()), address))
			check(t, unix.Listen(int(server.Fd()), 1))
			_ = unix.Connect(int(client.Fd()), address) // it goes on in the background
			var accepted *os.File
			eventually(t, "the hosts are associated", func() bool {
				fd, _, err := unix.Accept4(int(server.Fd()), unix.SOCK_NONBLOCK)
				if err == nil {
					accepted = os.NewFile(uintptr(fd), "sctp")
				}
				return err == nil
			})
			defer accepted.Close()
			data := randomBytes(rand.New(rand.NewPCG(1, 2)), 2<<20)
			go func() {
				for message := range slices.Chunk(data, 16<<10) {
					_, _ = client.Write(message) // the reader reports what is missing
				}
			}()
			check(t, accepted.SetDeadline(time.Now().Add(time.Minute)))
			got := make([]byte, len(data))
			if n, err := io.ReadFull(accepted, got); err != nil || !bytes.Equal(got, data) {
				t.Errorf("%d bytes arrived, or they changed: %v", n, err)
			}
		})
	}
}

func sctpSocket(t *testing.T, h *lab.Host) (socket *os.File) {
	check(t, h.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, unix.IPPROTO_SCTP)
		socket = os.NewFile(uintptr(fd), "sctp")
		return err
	}))
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}
