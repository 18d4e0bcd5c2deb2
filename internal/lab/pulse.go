package lab

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Pulse is a steady stream of numbered IPv4 pings, none of which is sent twice.
type Pulse struct {
	conn    *net.IPConn
	stop    chan struct{}
	sending sync.WaitGroup

	mu       sync.Mutex
	sent     int
	answered int
	longest  time.Duration
}

// PulseResult is what became of a Pulse.
type PulseResult struct {
	Sent, Lost int
	// Longest is the longest round trip, up to the kernel's receipt of the answer. While pings are sent more
	// often than that, it is the longest time for which the path stood still.
	Longest time.Duration
}

// maxPulses bounds the traffic of a caller that never stops.
const maxPulses = 1 << 22

// StartPulse sends a ping at each interval, until Stop.
func (h *Host) StartPulse(to netip.Addr, interval time.Duration) (*Pulse, error) {
	p := &Pulse{stop: make(chan struct{})}
	if err := h.Do(func() (err error) { p.conn, err = net.ListenIP("ip4:icmp", nil); return err }); err != nil {
		return nil, err
	}
	if raw, err := p.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
		})
	}
	go p.receive()
	p.sending.Go(func() { p.send(to, interval) })
	return p, nil
}

func (p *Pulse) send(to netip.Addr, interval time.Duration) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for n := range maxPulses {
		const echoRequest = 8
		echo := binary.BigEndian.AppendUint32([]byte{echoRequest, 0, 0, 0}, uint32(n))
		echo = binary.BigEndian.AppendUint64(echo, uint64(time.Now().UnixNano()))
		binary.BigEndian.PutUint16(echo[2:], Checksum(echo))
		_, _ = p.conn.WriteTo(echo, &net.IPAddr{IP: to.AsSlice()}) // one that cannot be sent is lost
		p.mu.Lock()
		p.sent++
		p.mu.Unlock()
		select {
		case <-ticker.C:
		case <-p.stop:
			return
		}
	}
}

func (p *Pulse) receive() {
	const ipHeader, echoSize, echoReply = 20, 16, 0
	packet, control := make([]byte, 128), make([]byte, 64)
	for {
		n, controlSize, _, _, err := p.conn.ReadMsgIP(packet, control)
		if err != nil {
			return
		}
		if n != ipHeader+echoSize || packet[ipHeader] != echoReply {
			continue
		}
		arrived := time.Now().UnixNano()
		var stamp unix.Timespec
		if _, data, _, err := unix.ParseOneSocketControlMessage(control[:max(controlSize, unix.CmsgLen(0))]); err == nil {
			if _, err := binary.Decode(data, binary.NativeEndian, &stamp); err == nil {
				arrived = stamp.Nano()
			}
		}
		p.mu.Lock()
		p.answered++
		p.longest = max(p.longest, time.Duration(arrived-int64(binary.BigEndian.Uint64(packet[ipHeader+8:]))))
		p.mu.Unlock()
	}
}

func (p *Pulse) result() PulseResult {
	p.mu.Lock()
	defer p.mu.Unlock()
	return PulseResult{p.sent, p.sent - p.answered, p.longest}
}

// Await returns once n more pings have been answered, or reports that patience has run out.
func (p *Pulse) Await(n int, patience time.Duration) bool {
	answered := func() int { r := p.result(); return r.Sent - r.Lost }
	goal := answered() + n
	for end := time.Now().Add(patience); answered() < goal && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
	return answered() >= goal
}

// Stop ends the pings, and waits at most that long for the last answers.
func (p *Pulse) Stop(patience time.Duration) PulseResult {
	close(p.stop)
	p.sending.Wait()
	for end := time.Now().Add(patience); p.result().Lost > 0 && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
	_ = p.conn.Close()
	return p.result()
}
