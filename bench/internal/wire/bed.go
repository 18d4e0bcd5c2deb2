package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp"
)

// VethSpeed is the bits a second that a veth claims. It has no line, so that is only a yardstick.
const VethSpeed = 10e9

// testerOptions leaves received bytes alone, since finishing a checksum is not a tester's job.
var testerOptions = xdp.Options{IO: xdp.AFXDP, Verbatim: true}

// Open returns a tester on interfaces of this thread's namespace, which may be one and the same.
func Open(tx, rx string) (*Tester, error) {
	ports, err := open(slices.Compact([]string{tx, rx}), testerOptions)
	if err != nil {
		return nil, err
	}
	return NewTester(ports...)
}

func open(names []string, o xdp.Options) (ports []packet.Port, err error) {
	for _, name := range names {
		port, err := openLink(name, o)
		if err != nil {
			for _, p := range ports {
				err = errors.Join(err, p.Close())
			}
			return nil, err
		}
		ports = append(ports, port)
	}
	return ports, nil
}

// Bed is a tester, joined by veth pairs to a namespace for the device under test. None of it is
// connected to any other network.
type Bed struct {
	*Tester
	Lab *lab.Lab
	// Interfaces names the device's end of each pair, by port.
	Interfaces map[uint32]string
}

// NewBed makes a pair for each port. The tester sends to the first and receives from the last.
func NewBed(ports []uint32, mtu int) (*Bed, error) {
	l, err := lab.New()
	if err != nil {
		return nil, err
	}
	b := &Bed{Lab: l, Interfaces: map[uint32]string{}}
	if err := b.connect(slices.Compact(ports), mtu); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return b, nil
}

func (b *Bed) connect(ports []uint32, mtu int) error {
	outside, err := b.Lab.NewNamespace()
	if err != nil {
		return err
	}
	for _, port := range ports {
		name := fmt.Sprint("port", port)
		b.Interfaces[port] = name
		if err := lab.Connect(lab.End{Namespace: outside, Name: name}, lab.End{Namespace: b.Lab.Switch, Name: name}, lab.Wire{MTU: mtu}); err != nil {
			return err
		}
	}
	return outside.Do(func() (err error) {
		b.Tester, err = Open(b.Interfaces[ports[0]], b.Interfaces[ports[len(ports)-1]])
		return err
	})
}

// DevicePorts opens the device's ends.
func (b *Bed) DevicePorts(o xdp.Options) (map[uint32]packet.Port, error) {
	numbers, names := []uint32{}, []string{}
	for number, name := range b.Interfaces {
		numbers, names = append(numbers, number), append(names, name)
	}
	ports := map[uint32]packet.Port{}
	return ports, b.Lab.Switch.Do(func() error {
		opened, err := open(names, o)
		for i, port := range opened {
			ports[numbers[i]] = port
		}
		return err
	})
}

// Close removes it all.
func (b *Bed) Close() error { return errors.Join(b.Tester.Close(), b.Lab.Close()) }
