package bpf

import (
	"fmt"
	"sync"

	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"
)

// SegmentSizeBytes is the length of the number that Config.SegmentSizes puts before each packet.
const SegmentSizeBytes = 4

// sharedInfoLayout says how to get from a struct xdp_buff to the gso_size of its packet.
type sharedInfoLayout struct{ hardStart, frameSize, infoSize, segmentSize int32 }

// findSharedInfo takes some 30 ms, which only ports in generic mode on virtual links pay.
var findSharedInfo = sync.OnceValues(func() (l sharedInfoLayout, err error) {
	spec, err := btf.LoadKernelSpec()
	if err != nil {
		return l, err
	}
	var buffer, info *btf.Struct
	if err := spec.TypeByName("xdp_buff", &buffer); err != nil {
		return l, err
	}
	if err := spec.TypeByName("skb_shared_info", &info); err != nil {
		return l, err
	}
	const cacheLine = 64
	l = sharedInfoLayout{
		offsetOf(buffer.Members, "data_hard_start"), offsetOf(buffer.Members, "frame_sz"),
		int32(info.Size+cacheLine-1) / cacheLine * cacheLine, offsetOf(info.Members, "gso_size"),
	}
	if min(l.hardStart, l.frameSize, l.segmentSize) < 0 {
		err = fmt.Errorf("this kernel's packets have another layout: %+v", l)
	}
	return l, err
})

// offsetOf looks into unnamed structures and unions too. It returns -1 for a member that is not there.
func offsetOf(members []btf.Member, name string) int32 {
	for _, m := range members {
		within := int32(-1)
		switch inner := m.Type.(type) {
		case *btf.Struct:
			within = offsetOf(inner.Members, name)
		case *btf.Union:
			within = offsetOf(inner.Members, name)
		}
		if m.Name == name {
			return int32(m.Offset.Bytes())
		} else if m.Name == "" && within >= 0 {
			return int32(m.Offset.Bytes()) + within
		}
	}
	return -1
}

// tellSegmentSize starts the packet with the size of its segments, or 0 if it is no super-packet. XDP has
// no helper that tells. But in generic mode its buffer is a socket buffer, which ends in that size.
func tellSegmentSize(l sharedInfoLayout) (code asm.Instructions) {
	const value, dataStart, dataEnd = -8, 0, 4 // on the stack, and in struct xdp_md
	read := func(to, base asm.Register, offset int32, size asm.Size) {
		code = append(code,
			asm.Mov.Reg(asm.R1, asm.RFP), asm.Add.Imm(asm.R1, value), asm.Mov.Imm(asm.R2, int32(size.Sizeof())),
			asm.Mov.Reg(asm.R3, base), asm.Add.Imm(asm.R3, offset),
			asm.FnProbeReadKernel.Call(), // it gives zero if it fails
			asm.LoadMem(to, asm.RFP, value, size))
	}
	read(asm.R7, context, l.hardStart, asm.DWord)
	read(asm.R8, context, l.frameSize, asm.Word)
	code = append(code, asm.Add.Reg(asm.R7, asm.R8))
	read(asm.R7, asm.R7, l.segmentSize-l.infoSize, asm.Half)
	return append(code,
		asm.Mov.Reg(asm.R1, context), asm.Mov.Imm(asm.R2, -SegmentSizeBytes), asm.FnXdpAdjustHead.Call(), asm.JNE.Imm32(asm.R0, 0, "miss"),
		asm.LoadMem(asm.R1, context, dataStart, asm.Word), asm.LoadMem(asm.R2, context, dataEnd, asm.Word),
		asm.Mov.Reg(asm.R3, asm.R1), asm.Add.Imm(asm.R3, SegmentSizeBytes), asm.JGT.Reg(asm.R3, asm.R2, "miss"),
		asm.StoreMem(asm.R1, 0, asm.R7, asm.Word))
}
