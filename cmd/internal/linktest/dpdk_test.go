//go:build interop

package linktest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/internal/testpmd"
)

// wire.p4 joins port n to port n^3.
// So a frame goes from memory port 1 over memif port 2 to testpmd, and from 6 back to memory port 5.
func TestFramesPassThroughTestpmdInEitherRoleAndAfterItRestarts(t *testing.T) {
	for _, test := range []struct {
		client bool
		queues int
	}{{false, 1}, {true, 1}, {false, 3}, {true, 3}} {
		t.Run(fmt.Sprintf("%+v", test), func(t *testing.T) {
			folder := must(os.MkdirTemp("", "memif")) // short enough for a socket's path
			t.Cleanup(func() { _ = os.RemoveAll(folder) })
			socket := filepath.Join(folder, "socket")
			in, out := engine.NewMemoryPort("in"), engine.NewMemoryPort("out")
			there := must(memif.Open(memif.Options{Path: socket, Client: test.client, Queues: test.queues}))
			back := must(memif.Open(memif.Options{Path: socket, Client: test.client, Queues: test.queues, ID: 1}))
			sw, _ := start(t, example("wire/wire.json"), "", in, there)
			check(t, sw.AddPort(5, out))
			check(t, sw.AddPort(6, back))
			for range 2 {
				peer := must(testpmd.Start(t.Context(), testpmd.Config{
					Socket: socket, Ports: 2, Server: test.client, Queues: test.queues, Flags: []string{"--forward-mode=io"},
				}))
				t.Cleanup(peer.Stop)
				eventually(t, "the links are up", func() bool { return there.Info().Up && back.Info().Up })
				if got := back.Info().Queues; got != test.queues {
					t.Errorf("the port has %d queues", got)
				}
				passFrames(t, in, out)
				peer.Stop()
				if test.client {
					check(t, os.Remove(socket)) // DPDK does not replace the socket of a server that was killed
				}
				eventually(t, "the links are down", func() bool { return !there.Info().Up && !back.Info().Up })
			}
		})
	}
}

func passFrames(t *testing.T, in, out *engine.MemoryPort) {
	r := rand.New(rand.NewPCG(1, 2))
	for round := range 60 { // enough for the rings to wrap
		var frames [][]byte
		for _, size := range []int{14, 60, 64, 65, 1514, 2048, 2049, 9000} {
			for range 3 {
				frames = append(frames, randomBytes(r, size))
				check(t, in.Send(patience(t), frames[len(frames)-1]))
			}
		}
		for _, want := range frames {
			if got := must(out.Receive(patience(t))); !bytes.Equal(got, want) {
				t.Fatalf("round %d: a frame of %d bytes came back with %d, or changed", round, len(want), len(got))
			}
		}
	}
}
