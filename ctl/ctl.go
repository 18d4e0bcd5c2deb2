// Package ctl controls a switch: it runs the commands of bmv2's simple_switch_CLI on it, saves and
// restores its state, and serves bmxctl. The packages under it add Thrift, notifications, P4Runtime
// and metrics. All are thin fronts on one typed API, so each sees what the others write.
package ctl

import (
	"context"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/bmx-switch/bmx/ctl/internal/command"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/tracetext"
	"github.com/bmx-switch/bmx/ctl/internal/tracing"
	"github.com/bmx-switch/bmx/engine"
)

// Config describes a switch to its controllers. The zero Config is valid.
type Config struct {
	DeviceID uint64
	// ThriftPort and NotificationsAddr are what switch_info reports. They start no server.
	ThriftPort        int
	NotificationsAddr string
	// NoSwap refuses load_new_config_file once there is a program, as bmv2 does without --enable-swap.
	NoSwap bool
	// OpenPort opens a network interface for port_add. Without it, port_add is refused.
	OpenPort func(name string) (engine.Port, error)
	// PortNames says, for saved state, what OpenPort would be given for each port that the switch has already.
	PortNames map[uint32]string
	// ClientFiles is the only folder where port_add records for a client that runs neither as this
	// process's user nor as root. Without it, such a client can have no file made.
	ClientFiles *os.Root
	// Version is what switch_info reports.
	Version string
	// Log, if set, is told of each program that a client sets, and of clients' writes to tables, up to a hundred a
	// second with a count of the rest. front says how a write came, such as "Thrift". It must not block.
	Log func(front, text string)
}

// Switch is a switch under control. Its methods are safe for concurrent use.
type Switch device.Device

// New takes control of a switch. Close the result before the switch itself.
func New(sw *engine.Switch, c Config) *Switch { return (*Switch)(device.New(sw, device.Config(c))) }

func (s *Switch) device() *device.Device { return (*device.Device)(s) }

// Close stops the Switch's own background work. The engine goes on forwarding.
func (s *Switch) Close() { s.device().Close() }

// Run runs one command, and returns once packets see its effect. The reply is what
// simple_switch_CLI prints, also for a refused command; the error then gives the cause in full.
func (s *Switch) Run(line string) (reply string, err error) {
	var text strings.Builder
	session := command.NewSession(s.device(), &text)
	if refusal := session.Execute(1, line); refusal != nil {
		session.Print(refusal.Reply + "\n")
		err = refusal
	}
	_ = session.Flush() // a Builder takes everything
	return text.String(), err
}

// logRate is the most packets a second that LogTraces shows.
const logRate = 100

// LogTraces writes what the program does with each packet, for up to a hundred packets a second,
// until stop is called, and says how many it skips. Each trace is one call of w, and a slow w loses
// traces, not packets.
func (s *Switch) LogTraces(w io.Writer) (stop func(), err error) {
	tap, err := tracing.Start(s.device().Engine(), tracing.Options{PerSecond: logRate, SaysSkipped: true})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	var writer sync.WaitGroup
	writer.Go(func() {
		defer tap.Close()
		_ = tap.Write(ctx, w) // a log that cannot be written has nowhere to say so
	})
	return func() {
		cancel()
		writer.Wait()
	}, nil
}

// FormatTrace returns a packet's trace as `bmxctl trace` prints it. A copy's trace leaves out the
// events that it inherited from the original.
func FormatTrace(sw *engine.Switch, t *engine.Trace) string {
	var text strings.Builder
	_ = tracetext.Write(&text, tracetext.WithEntries(sw, t.Events[t.Inherited:])) // a Builder takes everything
	return text.String()
}

// Command describes a command of the language.
type Command struct {
	Name    string
	Usage   string // the name and the arguments
	Summary string
}

// Commands lists the commands, topic by topic.
func Commands() []Command {
	var all []Command
	for _, topic := range command.Topics() {
		for _, c := range topic.Commands {
			all = append(all, Command{c.Name, c.Usage(), c.Summary})
		}
	}
	return all
}
