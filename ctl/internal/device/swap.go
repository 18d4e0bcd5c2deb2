package device

import (
	"errors"

	"github.com/bmx-switch/bmx/internal/program"
)

// ErrNoProgram is the error of a switch that has not been given a program yet.
var ErrNoProgram = errors.New("the switch has no program; give it one with load_new_config_file and swap_configs")

// SwapCode is bmv2's name for a refused load or swap. It is an error, for errors.Is and errors.As.
type SwapCode string

// The codes.
const (
	SwapDisabled  SwapCode = "CONFIG_SWAP_DISABLED"
	OngoingSwap   SwapCode = "ONGOING_SWAP"
	NoOngoingSwap SwapCode = "NO_ONGOING_SWAP"
)

func (c SwapCode) Error() string {
	switch c {
	case SwapDisabled:
		return "this switch does not swap programs; start it with `-- --enable-swap`"
	case OngoingSwap:
		return "a new program is waiting already; run swap_configs first"
	}
	return "no new program is waiting; run load_new_config_file first"
}

// Program returns the program that commands address. As in bmv2, that is the new one from Load on,
// so that its tables can be filled while packets still see the old one.
func (d *Device) Program() (*Objects, error) {
	if p := d.staged.Load(); p != nil {
		return p, nil
	}
	return d.Running()
}

// Running returns the program that packets see.
func (d *Device) Running() (*Objects, error) {
	for {
		known, compiled := d.running.Load(), d.engine.Program()
		switch {
		case compiled == nil:
			return nil, ErrNoProgram
		case known != nil && known.compiled == compiled:
			return known, nil
		}
		// An embedder gave the engine this program itself, or a swap is half way.
		d.running.CompareAndSwap(known, newObjects(compiled))
	}
}

// Prepare checks and compiles a program that nothing addresses yet. The caller may fill its tables,
// and then passes it to Install or calls its Discard.
func (d *Device) Prepare(json []byte) (*Objects, error) {
	spec, err := program.Load(json)
	if err != nil {
		return nil, err
	}
	return d.prepare(spec)
}

func (d *Device) prepare(spec *program.Model) (*Objects, error) {
	compiled, err := d.engine.Prepare(spec)
	if err != nil {
		return nil, err
	}
	return newObjects(compiled), nil
}

// Discard releases a prepared program that will not be installed.
func (p *Objects) Discard() { p.compiled.Discard() }

// Install makes a prepared program the running one, whatever Config.NoSwap says, and discards one
// that Load left waiting. If it fails, the caller still owns p.
func (d *Device) Install(p *Objects) error {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	d.events.publish(NewConfigLoaded)
	if err := d.swapTo(p); err != nil {
		return err
	}
	d.discardStaged()
	return nil
}

// Load compiles a new program, which waits for Swap.
func (d *Device) Load(json []byte) error {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	if err := d.MaySwap(); err != nil {
		return err
	}
	if d.staged.Load() != nil {
		return OngoingSwap
	}
	p, err := d.Prepare(json)
	if err != nil {
		return err
	}
	d.staged.Store(p)
	d.events.publish(NewConfigLoaded)
	return nil
}

// Swap returns once packets see the program that Load compiled.
func (d *Device) Swap() error {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	if err := d.MaySwap(); err != nil {
		return err
	}
	p := d.staged.Load()
	if p == nil {
		return NoOngoingSwap
	}
	if err := d.swapTo(p); err != nil {
		return err
	}
	d.staged.Store(nil)
	return nil
}

// MaySwap refuses under Config.NoSwap. It lets even a switch that does not swap have a first program.
func (d *Device) MaySwap() error {
	if d.config.NoSwap && d.engine.Program() != nil {
		return SwapDisabled
	}
	return nil
}

func (d *Device) swapTo(p *Objects) error {
	d.events.publish(SwapRequested)
	if err := d.engine.Swap(p.compiled); err != nil {
		return err
	}
	d.running.Store(p)
	d.logProgram(p)
	d.followDigests()
	d.events.publish(SwapCompleted)
	return nil
}

func (d *Device) discardStaged() {
	if p := d.staged.Swap(nil); p != nil {
		p.Discard()
	}
}

// Settled returns the running program, or nil if there is none, for carrying its state elsewhere. It
// refuses while a loaded program waits for its swap, since what was written to that one would be lost.
func (d *Device) Settled() (*Objects, error) {
	if d.staged.Load() != nil {
		return nil, OngoingSwap
	}
	p, _ := d.Running() // its only error is that there is none
	return p, nil
}

// Busy reports whether any packet is still queued or looping in the program.
func (p *Objects) Busy() bool { return p.compiled.Busy() }

// Rebuild replaces the program that commands address by a fresh copy that fill has filled. A switch
// that has none compiles the fallback, and without that calls fill with nil. If fill fails, nothing has
// changed.
func (d *Device) Rebuild(fallback []byte, fill func(*Objects) error) error {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	var p *Objects
	old, err := d.Program()
	switch {
	case err == nil:
		p, err = d.prepare(old.Program)
	case len(fallback) > 0:
		p, err = d.Prepare(fallback)
	default:
		return fill(nil)
	}
	if err != nil {
		return err
	}
	switch err = fill(p); {
	case err != nil:
	case d.staged.Load() != nil:
		d.staged.Swap(p).Discard()
	default:
		err = d.swapTo(p)
	}
	if err != nil {
		p.Discard()
	}
	return err
}

// Reset is bmv2's reset_state. Entries, members, counters, meters, registers, pending digests and
// multicast groups go. Value sets, mirror sessions and queue settings stay. It runs Alone.
func (d *Device) Reset() error {
	return d.Alone(func() error {
		if p, err := d.Program(); err == nil {
			p.Reset()
		}
		d.TM().ResetGroups()
		d.resets.Add(1)
		return nil
	})
}

// Resets counts the calls of Reset, for fronts that keep state of their own about entries.
func (d *Device) Resets() uint64 { return d.resets.Load() }
