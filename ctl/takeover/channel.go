package takeover

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// fdsInMessage is the kernel's SCM_MAX_FD.
const fdsInMessage = 253

// channel is a connection that carries descriptors beside its bytes, and gives up on a silent peer.
type channel struct {
	conn     *net.UnixConn
	in       *bufio.Reader
	patience time.Duration
	control  []byte
	fds      []int // received, and not yet given away
}

func newChannel(conn *net.UnixConn) *channel {
	c := &channel{conn: conn, patience: patience, control: make([]byte, unix.CmsgSpace(4*fdsInMessage))}
	c.in = bufio.NewReaderSize(c, 128<<10)
	return c
}

func (c *channel) Read(p []byte) (int, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(c.patience))
	n, controlSize, flags, _, err := c.conn.ReadMsgUnix(p, c.control)
	if err != nil {
		return 0, err
	}
	messages, _ := unix.ParseSocketControlMessage(c.control[:controlSize]) // the kernel wrote them
	for _, m := range messages {
		fds, _ := unix.ParseUnixRights(&m)
		c.fds = append(c.fds, fds...)
	}
	if flags&unix.MSG_CTRUNC != 0 {
		return 0, errors.New("this process may not open as many files as the other has; raise `ulimit -n`")
	}
	return n, nil
}

func (c *channel) Write(p []byte) (int, error) {
	_ = c.conn.SetWriteDeadline(time.Now().Add(c.patience))
	return c.conn.Write(p)
}

// send writes a message. Descriptors ride on spaces before it, which JSON allows.
func (c *channel) send(m message, fds ...int) error {
	_ = c.conn.SetWriteDeadline(time.Now().Add(c.patience))
	for some := range slices.Chunk(fds, fdsInMessage) {
		if _, _, err := c.conn.WriteMsgUnix([]byte(" "), unix.UnixRights(some...), nil); err != nil {
			return err
		}
	}
	return json.NewEncoder(c).Encode(m)
}

// peerError is what the other side said when it gave up.
type peerError string

func (e peerError) Error() string { return string(e) }

// expect reads the next message, which must be of that step.
func (c *channel) expect(s step) (m message, err error) {
	line, err := c.in.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &m)
	}
	switch {
	case err != nil:
	case m.Step == stepFailed:
		err = peerError(m.Error)
	case m.Step != s:
		err = fmt.Errorf("the other process said %.40q where %q belongs", m.Step, s)
	}
	return m, err
}

// fail tells the other side why this one gives up, if it still listens.
func (c *channel) fail(cause error) {
	c.patience = pausedPatience
	_ = c.send(message{Step: stepFailed, Error: cause.Error()})
}

// peerHasLetGo reports whether an error shows that the other side no longer uses the ports.
func peerHasLetGo(err error) bool {
	_, said := errors.AsType[peerError](err)
	return said || errors.Is(err, io.EOF) || errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET)
}

// peerPID returns the other process's id, or 0 if it lies outside this one's PID namespace.
func (c *channel) peerPID() (pid int) {
	if raw, err := c.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if peer, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
				pid = int(peer.Pid)
			}
		})
	}
	return pid
}

// take gives the caller the next n descriptors that were received.
func (c *channel) take(n int) []int {
	fds := c.fds[:n:n]
	c.fds = c.fds[n:]
	return fds
}

func (c *channel) close() {
	for _, fd := range c.take(len(c.fds)) {
		_ = unix.Close(fd)
	}
	_ = c.conn.Close()
}
