package device

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/bmx-switch/bmx/ctl/internal/capture"
	"github.com/bmx-switch/bmx/ctl/internal/rights"
	"github.com/bmx-switch/bmx/engine"
)

// AddPort opens a network interface as a port. With a pcap path, what the port receives and sends
// is recorded there until the port goes.
func (d *Device) AddPort(client rights.Client, number uint32, name, pcapPath string) error {
	if d.config.OpenPort == nil {
		return errors.New("this switch has no way to open network interfaces")
	}
	for _, port := range d.engine.Ports() {
		if port.Number == number {
			return fmt.Errorf("%w: %d is %s; remove it first, or choose another number", engine.ErrPortExists, number, port.Name)
		}
	}
	var createCapture func() (*os.File, error)
	err := client.CheckPort(name)
	if err == nil && pcapPath != "" {
		createCapture, err = client.CaptureFile(pcapPath)
	}
	if err != nil {
		return err
	}
	port, err := d.config.OpenPort(name)
	if err != nil {
		return err
	}
	if err := d.engine.AddPort(number, port); err != nil {
		_ = port.Close()
		return err
	}
	d.portNames.Store(number, namedPort{name, port})
	if pcapPath == "" {
		return nil
	}
	if err := d.record(number, createCapture); err != nil {
		return errors.Join(err, d.engine.RemovePort(number))
	}
	return nil
}

// Client returns the client at the other end of a connection.
func (d *Device) Client(conn net.Conn) rights.Client { return rights.Of(conn, d.config.ClientFiles) }

// namedPort remembers which port a name opened, since its number may be given to another.
type namedPort struct {
	name string
	port engine.Port
}

// PortNames returns the ports that were opened by name, each as AddPort would take it. Ports that a front
// makes for itself, such as the CPU port, are not among them.
func (d *Device) PortNames() map[uint32]string {
	all := map[uint32]string{}
	for number, named := range d.portNames.Range {
		if number, named := number.(uint32), named.(namedPort); d.engine.Port(number) == named.port {
			all[number] = named.name
		}
	}
	return all
}

// RemovePort closes a port.
func (d *Device) RemovePort(number uint32) error { return d.engine.RemovePort(number) }

func (d *Device) record(port uint32, create func() (*os.File, error)) error {
	tap, err := d.engine.Capture(port)
	if err != nil {
		return err
	}
	file, err := create()
	if err != nil {
		tap.Close()
		return err
	}
	done := make(chan struct{})
	d.recordings.Go(func() {
		defer close(done)
		defer file.Close()
		// A full disk ends the recording, and the port goes on.
		_, _ = capture.Write(context.Background(), file, tap, capture.Options{In: true, Out: true})
	})
	d.recordings.Go(func() {
		select {
		case <-d.closing:
		case <-done:
		}
		tap.Close()
	})
	return nil
}
