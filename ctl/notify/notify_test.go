package notify_test

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/nanomsg"
	"github.com/bmx-switch/bmx/ctl/notify"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/extern"
)

const l2 = "../../examples/l2/l2.json"

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

type fixture struct {
	*testing.T
	sw        *engine.Switch
	api       *ctl.Switch
	publisher *notify.Publisher
	address   string
}

func start(t *testing.T) fixture {
	f := fixture{T: t, address: "ipc://" + filepath.Join(t.TempDir(), "s")}
	f.sw = must(engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}}))
	check(f.sw.Load(must(os.ReadFile(l2))))
	f.api = ctl.New(f.sw, ctl.Config{DeviceID: 7})
	f.publisher = must(notify.Listen(f.api, f.address))
	t.Cleanup(func() {
		check(f.publisher.Close())
		f.api.Close()
		check(f.sw.Close())
	})
	return f
}

func (f fixture) subscribe() *nanomsg.Conn {
	conn := must(nanomsg.Dial(f.address, nanomsg.Sub))
	check(conn.SetDeadline(time.Now().Add(time.Minute)))
	f.Cleanup(func() { conn.Close() })
	return conn
}

func (f fixture) learner() *extern.Learner { return f.sw.Program().Instance().Digests[0].Learner() }

// hear makes station 02:00:00:00:00:N send a frame on port 3.
func (f fixture) hear(station byte) {
	check(f.sw.Post(f.Context(), engine.Frame{Port: 3, Data: []byte{6: 2, 11: station, 59: 0}}))
}

// expect takes the bytes after the device id in hex, as a little-endian machine has them.
func (f fixture) expect(conn *nanomsg.Conn, topic, rest string) {
	f.Helper()
	message := must(conn.Receive(make([]byte, 4096)))
	got, want := string(message[:4])+hex.EncodeToString(message[4:]), topic+"0700000000000000"+strings.ReplaceAll(rest, " ", "")
	if got != want {
		f.Errorf("\n got %s\nwant %s", got, want)
	}
}

func TestDigestsAreBatchedAndFilteredUntilAcknowledged(t *testing.T) {
	f := start(t)
	conn := f.subscribe()
	f.learner().Configure(extern.LearnConfig{MaxSamples: 2})
	for _, station := range []byte{1, 1, 2} {
		f.hear(station)
	}
	f.expect(conn, "LEA|", "00000000 01000000 0000000000000000 02000000  020000000001 0003  020000000002 0003")
	f.learner().Ack(0, 1)
	for _, station := range []byte{1, 2, 3} {
		f.hear(station)
	}
	f.expect(conn, "LEA|", "00000000 01000000 0100000000000000 02000000  020000000002 0003  020000000003 0003")
}

func TestADigestThatNobodyHeardComesAgain(t *testing.T) {
	f := start(t)
	f.learner().SetMaxSamples(1)
	batches := make(chan struct{}, 1024)
	defer f.learner().Subscribe(func(extern.DigestList) { batches <- struct{}{} })()
	for deadline := time.Now().Add(time.Minute); len(batches) < 2; {
		f.hear(1)
		if time.Now().After(deadline) {
			t.Fatal("the sample stayed filtered")
		}
	}
}

func TestIdleEntriesAreListed(t *testing.T) {
	f := start(t)
	conn := f.subscribe()
	(*device.Device)(f.api).SetSweepInterval(time.Millisecond)
	must(f.api.Run("table_add sources NoAction 1 =>"))
	must(f.api.Run("table_add sources NoAction 2 =>"))
	must(f.api.Run("table_set_timeout sources 1 1"))
	id := hex.EncodeToString([]byte{byte(must(must((*device.Device)(f.api).Running()).Table("sources")).Spec.ID)})
	f.expect(conn, "AGE|", "00000000 0000000000000000"+id+"000000 01000000  01000000")
	f.expect(conn, "AGE|", "00000000 0100000000000000"+id+"000000 01000000  01000000")
}

func TestANewPortIsReportedUp(t *testing.T) {
	f := start(t)
	conn := f.subscribe()
	check(f.sw.AddPort(5, engine.NewMemoryPort("a")))
	f.expect(conn, "PRT|", "01000000"+strings.Repeat("00", 16)+"05000000 01000000")
}

func TestASwapHasThreeStepsAndDigestsFollowIt(t *testing.T) {
	f := start(t)
	conn := f.subscribe()
	must(f.api.Run("load_new_config_file " + l2))
	must(f.api.Run("swap_configs"))
	for _, step := range []string{"00", "01", "02"} {
		f.expect(conn, "SWP|", "00000000"+step+strings.Repeat("00", 15))
	}
	f.learner().SetMaxSamples(1)
	f.hear(1)
	f.expect(conn, "LEA|", "00000000 01000000 0000000000000000 01000000  020000000001 0003")
}

func TestASubscriberThatNeverReadsLosesNotificationsAndStopsNoPacket(t *testing.T) {
	f := start(t)
	f.subscribe()
	f.learner().SetMaxSamples(1)
	frame := make([]byte, 60)
	for n, deadline := 0, time.Now().Add(time.Minute); f.publisher.Lost() == 0; n++ {
		frame[9], frame[10], frame[11] = byte(n>>16), byte(n>>8), byte(n)
		check(f.sw.Post(t.Context(), engine.Frame{Port: 3, Data: frame}))
		if time.Now().After(deadline) {
			t.Fatal("nothing was counted as lost")
		}
	}
}
