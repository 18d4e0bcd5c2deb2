package packet

import (
	"fmt"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// share puts a file behind the small frames, if the configuration asks for one. The kernel keeps an
// AF_XDP socket's UMEM for as long as the socket, so whoever is given the socket needs the same pages.
func (p *Pool) share(c Config) error {
	p.file = c.File
	if p.file == nil && c.Shared {
		p.file = newMemoryFile(len(p.umem))
	}
	if p.file == nil {
		return nil
	}
	if info, err := p.file.Stat(); err != nil || info.Size() != int64(len(p.umem)) {
		return fmt.Errorf("the other process's %d frames are not laid out as this release lays them out", c.Small)
	}
	// The new mapping replaces a part of the pool's own, which nothing has used yet.
	_, err := unix.MmapPtr(int(p.file.Fd()), 0, unsafe.Pointer(&p.umem[0]), uintptr(len(p.umem)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_FIXED)
	if err != nil {
		return fmt.Errorf("mapping %d shared frames: %w", c.Small, err)
	}
	_ = unix.Madvise(p.umem, unix.MADV_HUGEPAGE)
	if c.Huge {
		// Most systems give a memory file huge pages only on this request, and only where it has data.
		for at := 0; at < len(p.umem) && c.File == nil; at += hugePage {
			p.umem[at] = 0
		}
		_ = unix.Madvise(p.umem, unix.MADV_COLLAPSE) // a hint, which Linux has from 6.1
	}
	return nil
}

// newMemoryFile returns nil where the process may have no such file. The pool then works unshared.
func newMemoryFile(size int) *os.File {
	fd, err := unix.MemfdCreate("bmx-frames", unix.MFD_CLOEXEC)
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(fd), "frames")
	if file.Truncate(int64(size)) != nil {
		_ = file.Close()
		return nil
	}
	return file
}

// Share returns the file that holds the small frames, or nil. It stays the pool's.
func (p *Pool) Share() *os.File { return p.file }

// Claim takes these very frames out of the pool, because the process that shared them had lent them to
// the kernel. It fails, and takes none, unless all are small and spare. Nothing else may use the pool
// meanwhile.
func (p *Pool) Claim(frames []Frame) error {
	spare := make([]Frame, p.small)
	spare = spare[:p.spare.pop(spare)]
	wanted := make([]bool, p.small)
	for _, f := range frames {
		if f < p.small {
			wanted[f] = true
		}
	}
	rest := slices.DeleteFunc(slices.Clone(spare), func(f Frame) bool { return wanted[f] })
	if found := len(spare) - len(rest); found != len(frames) {
		p.spare.push(spare)
		return fmt.Errorf("only %d of the %d frames that the kernel holds are spare in the pool", found, len(frames))
	}
	p.spare.push(rest)
	return nil
}
