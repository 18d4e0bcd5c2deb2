package nanomsg_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/nanomsg"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ipc(t *testing.T) string { return "ipc://" + filepath.Join(t.TempDir(), "s") }

func TestPublisherWritesNanomsgsBytes(t *testing.T) {
	for _, c := range []struct{ address, want string }{
		{ipc(t), "\x00SP\x00\x00\x20\x00\x00" + "\x01\x00\x00\x00\x00\x00\x00\x00\x02hi"},
		{"tcp://127.0.0.1:0", "\x00SP\x00\x00\x20\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x02hi"},
		{"tcp://lo:0", "\x00SP\x00\x00\x20\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x02hi"},
	} {
		p := must(nanomsg.NewPublisher(c.address))
		conn := must(net.Dial(p.Addr().Network(), p.Addr().String()))
		must(conn.Write([]byte("\x00SP\x00\x00\x21\x00\x00")))
		got := make([]byte, len(c.want))
		must(io.ReadFull(conn, got[:8]))
		p.Publish([]byte("hi"))
		must(io.ReadFull(conn, got[8:]))
		if string(got) != c.want {
			t.Errorf("%s: got %q, want %q", c.address, got, c.want)
		}
		conn.Close()
		p.Close()
	}
}

func TestSlowSubscriberLosesMessagesAndOthersDoNot(t *testing.T) {
	address := ipc(t)
	p := must(nanomsg.NewPublisher(address))
	defer p.Close()
	slow, quick := must(nanomsg.Dial(address, nanomsg.Sub)), must(nanomsg.Dial(address, nanomsg.Sub))
	defer slow.Close()
	defer quick.Close()
	buffer, lost := make([]byte, 64<<10), 0
	for i := range 400 {
		message := bytes.Repeat([]byte{byte(i)}, len(buffer))
		_, missed := p.Publish(message)
		lost += missed
		if !bytes.Equal(must(quick.Receive(buffer)), message) {
			t.Fatalf("message %d is wrong", i)
		}
	}
	if lost == 0 || lost >= 400 {
		t.Errorf("%d of 400 messages were counted as lost", lost)
	}
}

func TestWrongGreetingEndsTheConnection(t *testing.T) {
	p := must(nanomsg.NewPublisher(ipc(t)))
	defer p.Close()
	conn := must(net.Dial("unix", p.Addr().String()))
	defer conn.Close()
	must(conn.Write([]byte("GET / HT")))
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	if got := must(io.ReadAll(conn)); len(got) != 8 {
		t.Errorf("got %q, want only the greeting", got)
	}
}

func TestReceiveRefusesAMessageOverTheLimit(t *testing.T) {
	address := ipc(t)
	p := must(nanomsg.NewPublisher(address))
	defer p.Close()
	conn := must(nanomsg.Dial(address, nanomsg.Sub))
	defer conn.Close()
	p.Publish(make([]byte, 9))
	if _, err := conn.Receive(make([]byte, 8)); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Errorf("got %v", err)
	}
}

func TestListenTakesOverOnlyAnAbandonedSocket(t *testing.T) {
	address := ipc(t)
	path := strings.TrimPrefix(address, "ipc://")
	first := must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))
	if _, err := nanomsg.Listen(address); err == nil {
		t.Error("took a socket that is in use")
	}
	first.SetUnlinkOnClose(false)
	first.Close()
	must(nanomsg.Listen(address)).Close()

	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := nanomsg.Listen(address); err == nil || string(must(os.ReadFile(path))) != "precious" {
		t.Errorf("replaced a regular file: %v", err)
	}
}

func TestBadAddressesAreRefusedWithTheForm(t *testing.T) {
	for _, address := range []string{"", "/a/path", "ipc://", "tcp://1234", "tcp://:1234", "inproc://a"} {
		if _, err := nanomsg.Listen(address); err == nil || !strings.Contains(err.Error(), "ipc://PATH") {
			t.Errorf("%q: got %v", address, err)
		}
	}
}
