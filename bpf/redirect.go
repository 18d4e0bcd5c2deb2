// Package bpf holds the XDP program that hands every packet of an interface to the AF_XDP socket of
// its queue. The program is written in cilium/ebpf's assembler, so building needs no clang. A BPF
// link attaches it, so it goes when the process does, however that ends.
package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Config says which program to attach, and how.
type Config struct {
	Queues      int
	Generic     bool // run in the kernel's receive path, not in the driver
	MultiBuffer bool // accept packets that span several buffers
	RestoreTags bool // put stripped VLAN tags back, where the kernel and the driver allow it
	// SegmentSizes puts the size of a super-packet's segments before it, in generic mode. That takes BTF
	// and CAP_PERFMON.
	SegmentSizes bool
}

// Redirect is the program, attached to one interface.
type Redirect struct {
	sockets, missed *ebpf.Map
	link            link.Link
	restoresTags    bool
	tellsSizes      bool
}

// Attach attaches the program to an interface of the calling thread's network namespace. It never
// replaces another program.
func Attach(ifindex int, c Config) (*Redirect, error) {
	r := new(Redirect)
	if err := r.attach(ifindex, c); err != nil {
		_ = r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Redirect) attach(ifindex int, c Config) error {
	program, err := r.load(ifindex, c)
	if err != nil {
		return err
	}
	defer program.Close() // the link keeps it

	flags := link.XDPDriverMode
	if c.Generic {
		flags = link.XDPGenericMode
	}
	if r.link, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: ifindex, Flags: flags}); err != nil {
		return brief("attaching the XDP program", err)
	}
	return nil
}

// load makes the maps and the program.
func (r *Redirect) load(ifindex int, c Config) (program *ebpf.Program, err error) {
	r.sockets, err = ebpf.NewMap(&ebpf.MapSpec{Name: "bmx_sockets", Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: uint32(c.Queues)})
	if err != nil {
		return nil, brief("making the socket map", err)
	}
	r.missed, err = ebpf.NewMap(&ebpf.MapSpec{Name: "bmx_missed", Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	if err != nil {
		return nil, brief("making the counter map", err)
	}
	spec := func(first asm.Instructions) *ebpf.ProgramSpec {
		s := &ebpf.ProgramSpec{Name: programName, Type: ebpf.XDP, AttachType: ebpf.AttachXDP, License: programLicence}
		s.Instructions = append(append(asm.Instructions{asm.Mov.Reg(context, asm.R1)}, first...), redirect(r.sockets, r.missed)...)
		if c.MultiBuffer {
			s.Flags = unix.BPF_F_XDP_HAS_FRAGS
		}
		return s
	}
	// Only a program that is bound to one device may read tags, and only in native mode.
	if c.RestoreTags && !c.Generic {
		if readTag, err := tagReader(); err == nil {
			bound := spec(restoreTag(readTag))
			bound.Ifindex = uint32(ifindex)
			bound.Flags |= unix.BPF_F_XDP_DEV_BOUND_ONLY
			if program, err := ebpf.NewProgram(bound); err == nil {
				r.restoresTags = true
				return program, nil
			}
		}
	}
	if c.SegmentSizes && c.Generic {
		if layout, err := findSharedInfo(); err == nil {
			if program, err := ebpf.NewProgram(spec(tellSegmentSize(layout))); err == nil {
				r.tellsSizes = true
				return program, nil
			}
		}
	}
	if program, err = ebpf.NewProgram(spec(nil)); err != nil {
		return nil, brief("loading the XDP program", err)
	}
	return program, nil
}

// brief keeps only the kernel's answer, since the library adds guesses at the cause.
func brief(doing string, err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	}
	return fmt.Errorf("%s: %w", doing, err)
}

// Add sends a queue's packets to a bound AF_XDP socket, until that is closed.
func (r *Redirect) Add(queue, fd int) error {
	if err := r.sockets.Put(uint32(queue), uint32(fd)); err != nil {
		return brief("adding a socket to the map", err)
	}
	return nil
}

// Descriptors returns what another process needs to Inherit the program. They stay the Redirect's own.
func (r *Redirect) Descriptors() []int {
	return []int{r.sockets.FD(), r.missed.FD(), r.link.(interface{ FD() int }).FD()}
}

// Inherit takes a program that another process attached. It stays attached until both have closed it.
// Inherit owns the descriptors, also if it fails.
func Inherit(fds []int) (*Redirect, error) {
	if len(fds) != 3 {
		for _, fd := range fds {
			_ = unix.Close(fd)
		}
		return nil, fmt.Errorf("an XDP program has 3 descriptors, not %d", len(fds))
	}
	r := new(Redirect)
	var errs [3]error
	r.sockets, errs[0] = ebpf.NewMapFromFD(fds[0])
	r.missed, errs[1] = ebpf.NewMapFromFD(fds[1])
	r.link, errs[2] = link.NewFromFD(fds[2])
	if err := errors.Join(errs[:]...); err != nil {
		_ = r.Close()
		return nil, brief("taking over the XDP program", err)
	}
	return r, nil
}

// RestoresTags reports whether the program puts stripped VLAN tags back.
func (r *Redirect) RestoresTags() bool { return r.restoresTags }

// TellsSegmentSizes reports whether the program does what Config.SegmentSizes asks for.
func (r *Redirect) TellsSegmentSizes() bool { return r.tellsSizes }

// Missed returns the number of packets dropped because their queue had no socket.
func (r *Redirect) Missed() (n uint64, err error) {
	err = r.missed.Lookup(uint32(0), &n)
	return n, err
}

// Close detaches the program.
func (r *Redirect) Close() error {
	var err error
	if r.link != nil {
		err = r.link.Close()
	}
	return errors.Join(err, r.sockets.Close(), r.missed.Close())
}

// IsRedirect reports whether the program with that id is this package's, in any process. Asking
// takes CAP_SYS_ADMIN.
func IsRedirect(id uint32) (bool, error) {
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return false, err
	}
	defer program.Close()
	info, err := program.Info()
	return err == nil && info.Name == programName, err
}

// Probe loads the program without attaching it, and reports whether this kernel could also put
// stripped VLAN tags back.
func Probe() (tags bool, err error) {
	r := new(Redirect)
	defer r.Close()
	program, err := r.load(0, Config{Queues: 1})
	if err != nil {
		return false, err
	}
	_, err = tagReader()
	return err == nil, program.Close()
}
