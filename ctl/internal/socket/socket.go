// Package socket is the switch's side of bmxctl's connection.
package socket

import (
	"crypto/md5"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/command"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/spool"
)

// Limits on clients. One that waits between requests may wait for ever.
const (
	MaxClients      = 1024
	DefaultPatience = 30 * time.Second // to greet, to finish a frame, and to take one
)

// Start serves the listener's connections until the Loop is closed.
func Start(d *device.Device, listener net.Listener, patience time.Duration) *accept.Loop {
	namespace := ctlwire.Namespace()
	return accept.Start(listener, MaxClients, func(conn net.Conn) {
		greeting := make([]byte, len(ctlwire.Greeting))
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		if _, err := io.ReadFull(conn, greeting); err != nil {
			return
		}
		switch string(greeting) {
		case ctlwire.Greeting:
			c := newClient(d, conn, patience)
			c.owner = true
			c.serve(namespace)
		case ctlwire.SuccessorGreeting:
			d.ServeSuccessor(conn)
		}
	})
}

// ServeThrift serves a connection to the Thrift port that began with ctlwire.Greeting, which the
// caller has read. Thrift shows nobody's packets, so this client gets no trace and no capture.
func ServeThrift(d *device.Device, conn net.Conn) { newClient(d, conn, DefaultPatience).serve("") }

type client struct {
	device  *device.Device
	conn    *ctlwire.Conn
	session *command.Session
	script  ctlwire.Script
	upload  spool.Spool // for the next request
	owner   bool        // it came through the Unix socket
}

func newClient(d *device.Device, conn net.Conn, patience time.Duration) *client {
	_ = conn.SetDeadline(time.Time{})
	c := &client{device: d, conn: ctlwire.NewConn(conn), script: ctlwire.Script{Line: 1}}
	c.conn.Patience = patience
	c.session = command.NewSession(d, c.conn.Writer(ctlwire.KindOutput))
	c.session.Files, c.session.Client = c, d.Client(conn)
	c.session.Logged = true
	return c
}

func (c *client) serve(namespace string) {
	defer c.dropUpload()
	config := c.device.Config()
	hello := ctlwire.Hello{DeviceID: config.DeviceID, PID: os.Getpid(), Namespace: namespace, ThriftPort: config.ThriftPort}
	if p, err := c.device.Program(); err == nil {
		hello.Program, hello.MD5 = p.Program.Name, fmt.Sprintf("%x", md5.Sum(p.Program.JSON))
	}
	err := c.conn.WriteJSON(ctlwire.KindHello, hello)
	for err == nil {
		err = c.next()
	}
	if !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrDeadlineExceeded) {
		_ = c.conn.WriteJSON(ctlwire.KindRefusal, ctlwire.Refusal{Message: err.Error()})
	}
}

// next handles one frame. An error ends the connection.
func (c *client) next() error {
	if c.upload.Size() > 0 {
		c.conn.Expect()
	}
	kind, payload, err := c.conn.Read()
	if err != nil {
		return err
	}
	switch kind {
	case ctlwire.KindScript:
		c.script = ctlwire.Script{}
		return json.Unmarshal(payload, &c.script)
	case ctlwire.KindData:
		return c.receive(payload)
	case ctlwire.KindLines:
		err = c.run(string(payload))
	case ctlwire.KindComplete:
		err = c.conn.Write(ctlwire.KindOutput, []byte(strings.Join(c.complete(string(payload)), "\n")))
	case ctlwire.KindTrace, ctlwire.KindCapture:
		return c.watch(kind, payload)
	default:
		return fmt.Errorf("no request has the kind %q", kind)
	}
	c.dropUpload()
	if err != nil {
		return err
	}
	return c.conn.Write(ctlwire.KindDone, nil)
}

func (c *client) run(lines string) error {
	c.session.Format = c.script.Format
	for lines != "" && !c.session.Failed() {
		var ran int
		ran, lines = c.session.ExecuteAdds(c.script.Line, lines, c.script.Prompt)
		c.script.Line += ran
		if ran > 0 {
			continue
		}
		var line string
		line, lines, _ = strings.Cut(lines, "\n")
		if refusal := c.session.Execute(c.script.Line, line); refusal != nil {
			if err := c.session.Flush(); err != nil {
				return err
			}
			if errors.Is(refusal, device.ErrTakenOver) {
				return fmt.Errorf("line %d and those after it have not run: %w", c.script.Line, device.ErrTakenOver)
			}
			report := ctlwire.Refusal{Line: c.script.Line, Reply: clip(refusal.Reply), Message: clip(refusal.Error())}
			if err := c.conn.WriteJSON(ctlwire.KindRefusal, report); err != nil {
				return err
			}
		}
		c.script.Line++
		c.session.Print(c.script.Prompt)
	}
	return c.session.Flush()
}

// clip keeps a refusal that repeats a huge line within one frame.
func clip(text string) string { return text[:min(len(text), 16<<10)] }
