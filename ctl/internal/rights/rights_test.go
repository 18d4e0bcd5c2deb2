package rights_test

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/rights"
)

func connect(t *testing.T, network, address string) (client, server net.Conn) {
	t.Helper()
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err = net.Dial(network, listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	server, err = listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		client.Close()
		server.Close()
	})
	return client, server
}

func TestTheSwitchsUserIsKnownOnEachKindOfSocket(t *testing.T) {
	for network, address := range map[string]string{"tcp": "127.0.0.1:0", "unix": filepath.Join(t.TempDir(), "s")} {
		_, server := connect(t, network, address)
		if _, err := rights.Of(server, nil).CaptureFile("any"); err != nil {
			t.Errorf("%s: %v", network, err)
		}
	}
}

// The kernel may list a closed socket as root's, whoever made it.
func TestAClientThatHasLeftIsAStranger(t *testing.T) {
	client, server := connect(t, "tcp", "127.0.0.1:0")
	client.Close()
	if _, err := rights.Of(server, nil).CaptureFile("any"); err == nil {
		t.Error("it may write anywhere")
	}
}
