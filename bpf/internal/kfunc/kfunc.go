// Package kfunc finds the number by which a BPF program calls a kernel function.
//
// cilium/ebpf can do that too, but first indexes every type of the kernel. In BenchmarkFind that takes
// 31 to 43 ms, which would be a third of a switch's start. One pass for one name takes 1.4 to 2 ms.
package kfunc

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const (
	kernelBTF = "/sys/kernel/btf/vmlinux"
	magic     = 0xeb9f
	kindFunc  = 12
	typeSize  = 12 // struct btf_type: the name's offset, the kind and a count, and a size or type
)

// trailers gives, by kind, the bytes that follow a btf_type: once, and for each that it counts.
// Documentation/bpf/btf.rst lists them. The other kinds up to 19 have none.
var trailers = [20]struct{ once, each int }{
	1: {once: 4}, 3: {once: 12}, 4: {each: 12}, 5: {each: 12}, 6: {each: 8},
	13: {each: 8}, 14: {once: 4}, 15: {each: 12}, 17: {once: 4}, 19: {each: 12},
}

type header struct {
	Magic                  uint16
	Version, Flags         uint8
	Size                   uint32
	Types, TypesSize       uint32
	Strings, StringsLength uint32
}

// Find returns the BTF id of the running kernel's function with that name.
func Find(name string) (uint32, error) {
	data, err := mapFile(kernelBTF)
	if err == nil {
		defer unix.Munmap(data) //nolint:errcheck // it was just mapped
	} else if data, err = os.ReadFile(kernelBTF); err != nil { // older kernels cannot map it
		return 0, err
	}
	if id := search(data, append([]byte(name), 0)); id != 0 {
		return id, nil
	}
	return 0, fmt.Errorf("%s has no function %s", kernelBTF, name)
}

func mapFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return unix.Mmap(int(file.Fd()), 0, int(info.Size()), unix.PROT_READ, unix.MAP_PRIVATE)
}

// search returns 0 if the name is not there, or comes after a kind that is newer than this code.
func search(data, name []byte) uint32 {
	from := func(data []byte, offset uint32) []byte { return data[min(int(offset), len(data)):] }
	var h header
	if _, err := binary.Decode(data, binary.NativeEndian, &h); err != nil || h.Magic != magic {
		return 0
	}
	types, strings := from(data, h.Size+h.Types), from(data, h.Size+h.Strings)
	types = types[:min(int(h.TypesSize), len(types))]
	for id := uint32(1); len(types) >= typeSize; id++ {
		info := binary.NativeEndian.Uint32(types[4:])
		kind, count := int(info>>24&0x7f), int(info&0xffffff)
		if kind >= len(trailers) {
			break
		}
		if kind == kindFunc && bytes.HasPrefix(from(strings, binary.NativeEndian.Uint32(types)), name) {
			return id
		}
		types = from(types, uint32(typeSize+trailers[kind].once+count*trailers[kind].each))
	}
	return 0
}
