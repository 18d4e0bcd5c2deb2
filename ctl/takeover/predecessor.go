package takeover

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/tm"
)

// Allow lets successors take a switch over through its control socket. After each attempt it calls done
// with the successor's process id. Without an error, the switch has been taken over: it moves no packet
// and refuses every request, and the caller closes it.
func Allow(sw *ctl.Switch, done func(pid int, err error)) {
	d := (*device.Device)(sw)
	d.OnSuccessor(func(conn *net.UnixConn) {
		p := &predecessor{device: d, channel: newChannel(conn), ports: map[uint32]handover.Port{}}
		pid := p.peerPID()
		err := p.serve()
		if errors.Is(err, io.EOF) || errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET) {
			err = errors.New("it ended before it had taken over")
		}
		done(pid, err)
		if err == nil {
			_ = p.send(message{Step: stepLeft}) // a successor goes on without it, too
		}
		p.close()
	})
}

// predecessor is one attempt, seen from the running switch.
type predecessor struct {
	*channel
	device *device.Device
	source *savedstate.Source
	ports  map[uint32]handover.Port // those that have been offered
	rates  *tm.State                // to put back, once they have been lifted
	paused bool
	used   bool // the successor may have moved packets
}

func (p *predecessor) serve() error {
	hello, err := p.expect(stepHello)
	if err == nil && !slices.Contains(hello.Versions, version) {
		err = fmt.Errorf("the running switch speaks version %d of the take-over, and the new one %v; "+
			"save the state, and start the new one with --restore-state", version, hello.Versions)
	}
	if err == nil {
		err = p.device.Retire(p.handOver)
	}
	if err != nil {
		p.fail(err)
	}
	return err
}

func (p *predecessor) handOver() error {
	program, err := p.device.Settled()
	if err != nil {
		return err
	}
	names, fds := handover.Offer()
	if err := p.exchange(program, names, fds); err != nil {
		p.takeBack(err)
		return err
	}
	for number := range p.device.PortNames() {
		if port, offered := p.ports[number]; offered {
			port.Release()
		} else {
			_ = p.device.RemovePort(number) // the successor opens it again, and says if it cannot
		}
	}
	return nil
}

func (p *predecessor) exchange(program *device.Objects, names []string, fds []int) error {
	if err := p.offer(names, fds); err != nil {
		return err
	}
	p.source = savedstate.NewSource(p.device, program, savedstate.NewWriter(p))
	_ = p.source.Head() // Everything returns its error too
	if err := p.source.Everything(); err != nil {
		return p.explain(err)
	}
	if _, err := p.expect(stepPrepared); err != nil {
		return err
	}
	if err := p.suspend(); err != nil {
		return err
	}
	if err := p.source.FinalCounts(); err != nil {
		return err
	}
	_, err := p.expect(stepLeave)
	return err
}

// explain prefers the reason that a successor left behind to the failure of a write to it.
func (p *predecessor) explain(err error) error {
	if peerHasLetGo(err) {
		_, err = p.expect(stepFailed)
	}
	return err
}

func (p *predecessor) offer(names []string, shared []int) error {
	sw := p.device.Engine()
	o := &offer{Version: version, DeviceID: p.device.Config().DeviceID, Workers: sw.Workers(), Engine: sw.AsPredecessor(), Shared: names}
	if o.Engine.Memory == nil {
		return errors.New("the running switch could not put its frames in a memory file, so it cannot share them")
	}
	fds := append([]int{int(o.Engine.Memory.Fd())}, shared...)
	for _, number := range slices.Sorted(maps.Keys(p.device.PortNames())) {
		port, passes := sw.Port(number).(handover.Port)
		if !passes {
			continue
		}
		parcel, err := port.Offer()
		if err != nil {
			return fmt.Errorf("port %d: %w", number, err)
		}
		p.ports[number] = port
		o.Ports, fds = append(o.Ports, offeredPort{number, parcel, len(parcel.FDs)}), append(fds, parcel.FDs...)
	}
	return p.send(message{Step: stepOffer, Offer: o}, fds...)
}

// suspend is the part that packets wait for.
func (p *predecessor) suspend() error {
	p.liftRates()
	m := message{Step: stepSuspended, Suspended: map[uint32][]byte{}, PausedAt: p.device.Elapsed()}
	p.device.Engine().Pause(drainPatience)
	p.paused, p.patience = true, pausedPatience
	for number, port := range p.ports {
		var err error
		if m.Suspended[number], err = port.Suspend(); err != nil {
			return fmt.Errorf("port %d: %w", number, err)
		}
	}
	if err := p.send(m); err != nil {
		return err
	}
	p.used = true
	return p.source.ChangedRegisters()
}

// liftRates lets the packets that wait for a rate leave in one burst. They cannot pass to the successor,
// since what egress needs of them is in the form that this compilation of the program gave it.
func (p *predecessor) liftRates() {
	manager := p.device.TM()
	p.rates = new(manager.State())
	lifted := manager.State()
	lifted.Default.Rate = 0
	for i := range lifted.Ports {
		port := &lifted.Ports[i]
		port.Rate = tm.Rate{}
		for n, queue := range port.Queues {
			queue.Rate = 0
			port.Queues[n] = queue
		}
	}
	_ = manager.Restore(lifted) // it held all this a moment ago
}

func (p *predecessor) takeBack(cause error) {
	if p.used && !peerHasLetGo(cause) {
		p.endSuccessor()
	}
	for _, port := range p.ports {
		port.Recall(p.used)
	}
	if p.rates != nil {
		_ = p.device.TM().Restore(*p.rates) // it held all this a moment ago
	}
	if p.paused {
		p.device.Engine().Resume()
	}
	handover.Activate()
}

// endSuccessor returns once a successor that hangs can no longer wake up and write to the rings.
func (p *predecessor) endSuccessor() {
	if pid := p.peerPID(); pid != 0 && pid != os.Getpid() {
		_ = unix.Kill(pid, unix.SIGKILL) // failing that, there is nothing for it but to wait
	}
	_ = p.conn.SetReadDeadline(time.Time{})
	_, _ = io.Copy(io.Discard, p.conn)
}
