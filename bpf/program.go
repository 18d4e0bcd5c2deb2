package bpf

import (
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/bmx-switch/bmx/bpf/internal/kfunc"
)

const (
	programName = "bmx_redirect"
	// The kernel lets only a program with a GPL-compatible licence ask for the VLAN tag.
	programLicence = "Dual BSD/GPL"

	xdpDrop       = 1
	xdpRedirect   = 4
	rxQueueOffset = 16 // of rx_queue_index in struct xdp_md

	context = asm.R6 // survives calls
)

// redirect hands the packet to the socket of its queue. Without one, it counts and drops it.
func redirect(sockets, missed *ebpf.Map) asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R2, context, rxQueueOffset, asm.Word).WithSymbol("redirect"),
		asm.LoadMapPtr(asm.R1, sockets.FD()),
		asm.Mov.Imm(asm.R3, xdpDrop),
		asm.FnRedirectMap.Call(),
		asm.JEq.Imm(asm.R0, xdpRedirect, "done"),

		asm.LoadMapValue(asm.R1, missed.FD(), 0).WithSymbol("miss"),
		asm.Mov.Imm(asm.R2, 1),
		asm.StoreXAdd(asm.R1, asm.R2, asm.DWord),
		asm.Mov.Imm(asm.R0, xdpDrop),
		asm.Return().WithSymbol("done"),
	}
}

// restoreTag puts a VLAN tag that travels beside the packet back into it. It builds the first
// sixteen bytes of the tagged frame on the stack: two addresses, the tag's type and its value.
func restoreTag(readTag uint32) asm.Instructions {
	const addresses, tagType, tagValue = -16, -4, -2
	onStack := func(r asm.Register, offset int32) asm.Instructions {
		return asm.Instructions{asm.Mov.Reg(r, asm.RFP), asm.Add.Imm(r, offset)}
	}
	var code asm.Instructions
	emit := func(more ...asm.Instruction) { code = append(code, more...) }
	copyHead := func(helper asm.BuiltinFunc, size int32) {
		emit(asm.Mov.Reg(asm.R1, context), asm.Mov.Imm(asm.R2, 0), asm.Mov.Imm(asm.R4, size))
		emit(onStack(asm.R3, addresses)...)
		emit(helper.Call(), asm.JNE.Imm32(asm.R0, 0, "miss"))
	}

	emit(asm.Mov.Imm(asm.R0, 0), asm.StoreMem(asm.RFP, addresses, asm.R0, asm.DWord), asm.StoreMem(asm.RFP, addresses+8, asm.R0, asm.DWord))
	emit(onStack(asm.R2, tagType)...)
	emit(onStack(asm.R3, tagValue)...)
	emit(asm.Instruction{OpCode: asm.Call.Op(asm.ImmSource), Src: asm.PseudoKfuncCall, Constant: int64(readTag)})
	emit(asm.JNE.Imm32(asm.R0, 0, "redirect"))

	emit(asm.LoadMem(asm.R1, asm.RFP, tagValue, asm.Half), asm.HostTo(asm.BE, asm.R1, asm.Half), asm.StoreMem(asm.RFP, tagValue, asm.R1, asm.Half))
	copyHead(asm.FnXdpLoadBytes, 12)
	emit(asm.Mov.Reg(asm.R1, context), asm.Mov.Imm(asm.R2, -4), asm.FnXdpAdjustHead.Call(), asm.JNE.Imm32(asm.R0, 0, "miss"))
	copyHead(asm.FnXdpStoreBytes, 16)
	return code
}

// tagReader finds the kernel function that reads a packet's VLAN tag. Linux has it from 6.8.
var tagReader = sync.OnceValues(func() (uint32, error) { return kfunc.Find("bpf_xdp_metadata_rx_vlan_tag") })
