package bpf

import (
	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// DropAfterCapture drops all that an interface of the calling thread's namespace receives, once
// AF_PACKET sockets have seen it, until the returned descriptor is closed. Linux can from 6.6.
func DropAfterCapture(ifindex int) (fd int, err error) {
	const tcxDrop = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "bmx_drop", Type: ebpf.SchedCLS, License: programLicence,
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, tcxDrop), asm.Return()},
	})
	if err != nil {
		return -1, brief("loading a tc program", err)
	}
	defer program.Close() // the link keeps it
	attached, err := link.AttachRawLink(link.RawLinkOptions{Target: ifindex, Program: program, Attach: ebpf.AttachTCXIngress})
	if err != nil {
		return -1, brief("attaching a tc program", err)
	}
	defer attached.Close()
	return unix.FcntlInt(uintptr(attached.FD()), unix.F_DUPFD_CLOEXEC, 0)
}
