package p4runtime_test

import (
	"bufio"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/cmd"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/lab"
)

// These tests run their own binary under simple_switch_grpc's name.
const grpcSwitch = "simple_switch_grpc"

func TestMain(m *testing.M) {
	if os.Args[0] == grpcSwitch {
		cmd.Main()
	}
	os.Exit(m.Run())
}

func switchCommand(t testing.TB, flags ...string) *exec.Cmd {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	process := exec.CommandContext(t.Context(), self, append([]string{
		"--no-p4", "--device-id", "7", "--log-format", "json", "--thrift-port", "0",
		"--socket", filepath.Join(dir, "s"), "--notifications-addr", "ipc://" + filepath.Join(dir, "n"),
	}, flags...)...)
	process.Args[0] = grpcSwitch
	process.Cancel = func() error { return process.Process.Signal(syscall.SIGTERM) }
	return process
}

// startSwitch returns a rig without a client, once the switch is ready.
func startSwitch(t testing.TB, start func(*exec.Cmd) error, flags ...string) *rig {
	r, process := newClientRig(t), switchCommand(t, flags...)
	log, err := process.StderrPipe()
	r.must(err)
	r.must(start(process))
	t.Cleanup(func() {
		_ = process.Wait()
		if process.ProcessState.ExitCode() != 0 {
			t.Errorf("the switch ended with %v", process.ProcessState)
		}
	})
	var seen []string
	for lines := bufio.NewScanner(log); lines.Scan(); {
		seen = append(seen, lines.Text())
		var line struct{ Message, Address string }
		if json.Unmarshal(lines.Bytes(), &line) == nil && line.Message == "serving P4Runtime" {
			r.target = line.Address
		} else if line.Message == "ready" {
			go io.Copy(io.Discard, log) //nolint:errcheck // It ends with the switch.
			return r
		}
	}
	t.Fatalf("the switch ended before it was ready:\n%s", strings.Join(seen, "\n"))
	return nil
}

func within(namespace *lab.Namespace) grpc.DialOption {
	return grpc.WithContextDialer(func(_ context.Context, address string) (conn net.Conn, err error) {
		err = namespace.Do(func() error { conn, err = net.Dial("tcp", address); return err })
		return conn, err
	})
}

// finsy gets the ports' indexes, and then subscribes to the status of each by its name.
func TestGNMIListsThePortsAndSeesALinkGoDown(t *testing.T) {
	network := lab.ForTest(t)
	if _, _, err := network.RouterHosts(lab.Wire{}); err != nil {
		t.Fatal(err)
	}
	r := startSwitch(t, network.Switch.Start, "-i", "1@p1", "-i", "2@p2", "--", "--cpu-port", "255")
	client := gnmi.NewGNMIClient(r.connect(within(network.Switch)))
	const path = `path { elem { name: "interfaces" } elem { name: "interface" key { key: "name" value: %q } } elem { name: "state" } elem { name: %q } }`
	listed, err := client.Get(r.ctx, parse[gnmi.GetRequest](r, fmt.Sprintf(path, "*", "ifindex")))
	r.must(err)
	indexes := map[string]uint64{}
	for _, u := range listed.Notification[0].Update {
		indexes[u.Path.Elem[1].Key["name"]] = u.Val.GetUintVal()
	}
	if !maps.Equal(indexes, map[string]uint64{"p1": 1, "p2": 2}) {
		t.Errorf("the ports are %v", indexes)
	}
	stream, err := client.Subscribe(r.ctx)
	r.must(err)
	r.must(stream.Send(parse[gnmi.SubscribeRequest](r, "subscribe { subscription { mode: ON_CHANGE "+fmt.Sprintf(path, "p2", "oper-status")+" } }")))
	await := func(status string) {
		for {
			response, err := stream.Recv()
			r.must(err)
			if updates := response.GetUpdate().GetUpdate(); len(updates) == 1 && updates[0].Val.GetStringVal() == status {
				return
			}
		}
	}
	await("UP")
	r.must(network.Switch.SetUp("p2", false))
	await("DOWN")
}

func TestHostsPingOnceAControllerHasPushedTheRouter(t *testing.T) {
	network := lab.ForTest(t)
	h1, h2, err := network.RouterHosts(lab.Wire{})
	if err != nil {
		t.Fatal(err)
	}
	r := startSwitch(t, network.Switch.Start, "-i", "1@p1", "-i", "2@p2", "--", "--cpu-port", "255")
	if r.target != "127.0.0.1:9559" {
		t.Errorf("it listens on %s", r.target)
	}
	r.client = r.dial(within(network.Switch))
	r.elect()
	r.must(r.set(verifyAndCommit, r.config("router")))
	r.insert(route, nextHop, entry("routes", lpm(1, "0a000100", 24), does("via", "01")),
		entry("next_hops", exact(1, "01"), does("forward", "01", "0200000001fe", "020000000001")))
	_, err = h1.Ping(r.ctx, h2.Addr(), 56)
	r.must(err)
}

func TestAControllerFindsItsStateAfterATakeOver(t *testing.T) {
	flags := []string{"--socket", filepath.Join(t.TempDir(), "s"), "--", "--grpc-server-addr", "unix:" + filepath.Join(t.TempDir(), "p4"), "--cpu-port", "255"}
	connect := func(more ...string) *rig {
		r := startSwitch(t, (*exec.Cmd).Start, append(more, flags...)...)
		r.target = "unix:" + r.target
		r.client = r.dial()
		r.elect()
		return r
	}
	old := connect()
	old.must(old.set(verifyAndCommit, old.config("l2")))
	old.must(old.write(filled["l2"]...))
	old.modify(multicast(1, "replicas { port: <fffffffd> }"))
	before := old.state()

	next := connect("--take-over")
	if _, err := old.primary.stream.Recv(); status.Code(err) != codes.Unavailable {
		t.Errorf("the old stream ended with %v", err)
	}
	if after := next.state(); !proto.Equal(before, after) {
		t.Errorf("the state changed from\n%v to\n%v", before, after)
	}
	next.primary.send("packet { payload: <" + strings.ReplaceAll(stranger, " ", "") + "> }")
	if m := next.primary.next(); m.GetDigest() == nil && m.GetPacket() == nil {
		t.Errorf("a packet out gave %v", m)
	}
}

// certify makes a self-signed certificate for loopback, and writes it with its key to one PEM file.
func certify(t *testing.T) (tls.Certificate, string) {
	r := newClientRig(t)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	r.must(err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	r.must(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	r.must(err)
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})...)
	path := filepath.Join(t.TempDir(), "both.pem")
	r.must(os.WriteFile(path, text, 0o600))
	pair, err := tls.X509KeyPair(text, text)
	r.must(err)
	return pair, path
}

func TestTLSAndClientCertificates(t *testing.T) {
	server, serverPath := certify(t)
	trusted, trustedPath := certify(t)
	unknown, _ := certify(t)
	roots := x509.NewCertPool()
	roots.AddCert(server.Leaf)
	presenting := func(certificates ...tls.Certificate) []grpc.DialOption {
		return []grpc.DialOption{grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots, Certificates: certificates}))}
	}
	flags := []string{"--", "--grpc-server-addr", ":0", "--grpc-server-ssl", "--grpc-server-cert", serverPath, "--grpc-server-key", serverPath}
	open := startSwitch(t, (*exec.Cmd).Start, flags...)
	closed := startSwitch(t, (*exec.Cmd).Start, append(flags, "--grpc-server-with-client-auth", "--grpc-server-cacert", trustedPath)...)
	for _, c := range []struct {
		name    string
		r       *rig
		options []grpc.DialOption
		want    codes.Code
	}{
		{"TLS", open, presenting(), codes.OK},
		{"plain text", open, nil, codes.Unavailable},
		{"a trusted client", closed, presenting(trusted), codes.OK},
		{"an unknown client", closed, presenting(unknown), codes.Unavailable},
		{"no certificate", closed, presenting(), codes.Unavailable},
	} {
		_, err := c.r.dial(c.options...).Capabilities(c.r.ctx, new(p4v1.CapabilitiesRequest))
		c.r.fails(c.name, err, c.want)
	}
}

func TestBadFlagsNameTheirRemedy(t *testing.T) {
	_, pair := certify(t)
	secure := "--grpc-server-ssl --grpc-server-cert " + pair + " --grpc-server-key " + pair
	for flags, want := range map[string]string{
		"--cpu-port 0":                             "must be from 1",
		"--grpc-server-ssl":                        "needs --grpc-server-cert and --grpc-server-key",
		"--grpc-server-with-client-auth":           "needs --grpc-server-ssl",
		"--grpc-server-addr :99999":                "check --grpc-server-addr",
		"--dp-grpc-server-addr :1":                 "--packet-in",
		secure + " --grpc-server-with-client-auth": "needs --grpc-server-cacert",
		secure + " --grpc-server-with-client-auth --grpc-server-cacert /dev/null": "has no certificate",
	} {
		process := switchCommand(t, append([]string{"--"}, strings.Fields(flags)...)...)
		if out, _ := process.CombinedOutput(); process.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v, %s", flags, process.ProcessState, out)
		}
	}
}
