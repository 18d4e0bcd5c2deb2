package bpf

import (
	"encoding/binary"
	"errors"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// Exclusion is a tc program that drops all that an interface receives, once AF_PACKET sockets have seen
// it. So the machine's own network stack hears nothing, as under AF_XDP. Linux can do that from 6.6.
type Exclusion struct {
	link link.Link
	sctp *ebpf.Map
}

// Exclude attaches the program to an interface of the calling thread's network namespace.
func Exclude(ifindex int) (*Exclusion, error) {
	sctp, err := ebpf.NewMap(&ebpf.MapSpec{Name: "bmx_sctp", Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1})
	if err != nil {
		return nil, brief("making a map", err)
	}
	e := &Exclusion{sctp: sctp}
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "bmx_exclude", Type: ebpf.SchedCLS, License: programLicence, Instructions: noteSCTPAndDrop(sctp)})
	if err == nil {
		defer program.Close() // the link keeps it
		e.link, err = link.AttachTCX(link.TCXOptions{Interface: ifindex, Program: program, Attach: ebpf.AttachTCXIngress})
	}
	if err != nil {
		_ = sctp.Close()
		return nil, brief("attaching a tc program", err)
	}
	return e, nil
}

func noteSCTPAndDrop(seen *ebpf.Map) asm.Instructions {
	const (
		etherType, segmentSize     = 16, 176 // in struct __sk_buff
		protocolIPv4, protocolIPv6 = 14 + 9, 14 + 6
		tcxDrop                    = 2
	)
	ipv6 := binary.NativeEndian.Uint16([]byte{0x86, 0xdd})
	return asm.Instructions{
		asm.LoadMem(asm.R2, asm.R1, segmentSize, asm.Word),
		asm.JEq.Imm(asm.R2, 0, "drop"),

		asm.LoadMem(asm.R3, asm.R1, etherType, asm.Word),
		asm.Mov.Imm(asm.R2, protocolIPv6),
		asm.JEq.Imm(asm.R3, int32(ipv6), "read"),
		asm.Mov.Imm(asm.R2, protocolIPv4),
		asm.Mov.Reg(asm.R3, asm.RFP).WithSymbol("read"),
		asm.Add.Imm(asm.R3, -8),
		asm.Mov.Imm(asm.R4, 1),
		asm.FnSkbLoadBytes.Call(), // it gives zero if it fails
		asm.LoadMem(asm.R2, asm.RFP, -8, asm.Byte),
		asm.JNE.Imm(asm.R2, unix.IPPROTO_SCTP, "drop"),

		asm.LoadMapValue(asm.R1, seen.FD(), 0),
		asm.StoreImm(asm.R1, 0, 1, asm.Word),

		asm.Mov.Imm(asm.R0, tcxDrop).WithSymbol("drop"),
		asm.Return(),
	}
}

// SawSCTP reports whether an SCTP super-packet has arrived. AF_PACKET cannot describe one, and drops it.
func (e *Exclusion) SawSCTP() bool {
	var seen uint32
	return e.sctp.Lookup(uint32(0), &seen) == nil && seen != 0
}

// Descriptors returns what another process needs for InheritExclusion. They stay the Exclusion's own.
func (e *Exclusion) Descriptors() []int {
	return []int{e.link.(interface{ FD() int }).FD(), e.sctp.FD()}
}

// InheritExclusion owns the descriptors, also if it fails.
func InheritExclusion(fds [2]int) (*Exclusion, error) {
	attached, linkErr := link.NewFromFD(fds[0])
	sctp, mapErr := ebpf.NewMapFromFD(fds[1])
	e := &Exclusion{attached, sctp}
	if err := errors.Join(linkErr, mapErr); err != nil {
		e.Close()
		return nil, brief("taking over the tc program", err)
	}
	return e, nil
}

// Close detaches the program, unless another process holds it too.
func (e *Exclusion) Close() {
	if e.link != nil {
		_ = e.link.Close()
	}
	_ = e.sctp.Close()
}
