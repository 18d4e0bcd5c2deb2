package cmd

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/internal/port/tap"
	"github.com/bmx-switch/bmx/internal/port/twin"
	"github.com/bmx-switch/bmx/xdp"
)

// portKind opens one kind of port. The options are what the switch's flags ask of every port.
type portKind func(name string, options xdp.Options) (engine.Port, error)

// portKinds are the prefixes that -i and port_add take before a port's name, as in af_xdp:eth1.
var portKinds = map[string]portKind{
	"auto":      interfaceWith(xdp.Auto),
	"af_xdp":    interfaceWith(xdp.AFXDP),
	"af_packet": interfaceWith(xdp.AFPacket),
	"tap":       openTap,
	twin.Kind:   func(text string, o xdp.Options) (engine.Port, error) { return twin.Open(text, o.Log) },
	"memif":     openMemif,
}

// WithPortKind makes -i and port_add take KIND:NAME, and call open with the name. Package engine/driver
// makes a port out of anything that moves frames.
func WithPortKind(kind string, open func(name string) (engine.Port, error)) Option {
	return func(env *environment) {
		env.portKinds[kindName(kind)] = func(name string, _ xdp.Options) (engine.Port, error) { return open(name) }
	}
}

// kindName lets users write a kind in either case, and with hyphens.
func kindName(typed string) string { return strings.ReplaceAll(strings.ToLower(typed), "-", "_") }

func openTap(name string, options xdp.Options) (engine.Port, error) {
	return tap.Open(name, tap.Options{Log: options.Log})
}

func openMemif(text string, options xdp.Options) (engine.Port, error) {
	o, err := memif.Parse(text)
	if err != nil {
		return nil, err
	}
	o.Log = options.Log
	return memif.Open(o)
}

// interfaceWith opens a network interface with that I/O, whatever --io says.
func interfaceWith(io xdp.IO) portKind {
	return func(name string, options xdp.Options) (engine.Port, error) {
		options.IO = io
		return xdp.Open(name, options)
	}
}

// openPort opens KIND:NAME, or else a network interface with the I/O that --io chose.
func (env *environment) openPort(text string, options xdp.Options) (engine.Port, error) {
	prefix, name, hasPrefix := strings.Cut(text, ":")
	open, known := env.portKinds[kindName(prefix)]
	if hasPrefix && known {
		if name == "" {
			return nil, fmt.Errorf("%q has no name after its kind", text)
		}
		return open(name, options)
	}
	// An interface's alternative name may have a colon in it, so an unknown prefix is not yet an error.
	port, err := xdp.Open(text, options)
	switch {
	case err == nil:
		return port, nil
	case hasPrefix:
		kinds := strings.Join(slices.Sorted(maps.Keys(env.portKinds)), ", ")
		return nil, fmt.Errorf("%q is not a kind of port (the kinds are %s), and as a whole name: %w", prefix, kinds, err)
	}
	return nil, err
}
