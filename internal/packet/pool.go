package packet

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
)

// The sizes of frames. Small frames are the UMEM. Large frames hold, in one piece, the packets that
// do not fit a small one; they cost memory only where they have been used.
const (
	ChunkSize = 2048                 // the part of a small frame that the kernel is told of
	Headroom  = 256                  // free bytes before a new packet; equals XDP_PACKET_HEADROOM
	Slack     = 64                   // bytes after any packet that its owner may read and write
	SmallMax  = ChunkSize - Headroom // the longest packet in a small frame
	MaxLen    = 65535                // the longest packet

	// PageChunkSize replaces ChunkSize in a pool that is WithinPages. Zero-copy drivers round what a chunk
	// leaves down, some to whole KiB, and chain only so many. xdp/internal/driver has their limits.
	// It leaves headers 16 cache sets, on which the router is as fast as on 31. With aligned chunks they
	// would have one, and it would take 1.7 times as long.
	PageChunkSize = 3072

	// Frames a power of two apart would put every header of a batch in one cache set. The extra
	// line spreads them over all sets.
	denseStride = ChunkSize + Slack
	pageSize    = 4096
	pageOffsets = (pageSize-PageChunkSize-Slack)/64 + 1 // the lines of a page at which a frame can start
	largeStride = 17*pageSize + 64
	hugePage    = 2 << 20
)

// Config sizes a Pool.
type Config struct {
	Small, Large int
	// WithinPages gives each small frame a page of its own. Zero-copy drivers need that, because
	// they reject a chunk that crosses into a page that is not physically adjacent.
	WithinPages bool
	// Shared puts the small frames in a file, so that they can pass to another process. Huge asks for
	// that file to be in huge pages from the start, which suits frames that rings will pin anyway.
	Shared, Huge bool
	// File, if set, is the Share of another process's pool with the same Small and WithinPages.
	File *os.File
}

// Pool is the frames of one switch. All its workers and ports share it, so a packet crosses from
// any port to any other as a descriptor. Workers take frames through their own Cache.
type Pool struct {
	mapping           []byte
	umem              []byte
	file              *os.File // behind umem, or nil
	starts            []uint64
	small             Frame
	stride            uint64
	spare, spareLarge *stack
}

// NewPool maps the frames.
func NewPool(c Config) (*Pool, error) {
	p := &Pool{small: Frame(c.Small), stride: denseStride, starts: make([]uint64, c.Small+c.Large)}
	if c.WithinPages {
		p.stride = pageSize
	}
	umemSize := (c.Small*int(p.stride) + pageSize - 1) &^ (pageSize - 1)
	if (c.Shared || c.File != nil) && umemSize > hugePage {
		umemSize = (umemSize + hugePage - 1) &^ (hugePage - 1)
	}
	var err error
	p.mapping, err = unix.Mmap(-1, 0, hugePage+umemSize+c.Large*largeStride,
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("mapping %d frames: %w", c.Small+c.Large, err)
	}
	p.umem = p.mapping[-lane.Address(&p.mapping[0])%hugePage:][:umemSize]
	// Only hints. Large frames are used sparsely, so huge pages would waste memory there.
	_ = unix.Madvise(p.mapping, unix.MADV_NOHUGEPAGE)
	_ = unix.Madvise(p.umem, unix.MADV_HUGEPAGE)

	if err := p.share(c); err != nil {
		return nil, errors.Join(err, p.Close())
	}

	base := lane.Address(&p.umem[0])
	for f := range uint64(c.Small) {
		p.starts[f] = base + f*p.stride
		if c.WithinPages {
			p.starts[f] += f % pageOffsets * 64
		}
	}
	for f := range c.Large {
		p.starts[c.Small+f] = base + uint64(umemSize+f*largeStride)
	}
	p.spare, p.spareLarge = newStack(0, c.Small), newStack(p.small, c.Large)
	return p, nil
}

// Close unmaps the frames. No packet may be in use.
func (p *Pool) Close() error {
	if p.file != nil {
		_ = p.file.Close()
	}
	return unix.Munmap(p.mapping)
}

// UMEM returns the memory of the small frames.
func (p *Pool) UMEM() []byte { return p.umem }

// Frames returns the number of frames. Small ones are numbered first.
func (p *Pool) Frames() int { return len(p.starts) }

// SmallFrames returns the number of small frames.
func (p *Pool) SmallFrames() int { return int(p.small) }

// ChunkSize returns the part of each small frame that the kernel is told of. A packet that the kernel
// puts there may be longer than SmallMax, and its receiver must then move it to a large frame.
func (p *Pool) ChunkSize() int {
	if p.WithinPages() {
		return PageChunkSize
	}
	return ChunkSize
}

// IsLarge reports whether f lies outside the UMEM.
func (p *Pool) IsLarge(f Frame) bool { return f >= p.small }

// Start returns the address of a frame's first byte.
func (p *Pool) Start(f Frame) uint64 { return p.starts[f] }

// FrameAt returns the small frame that holds the byte at that offset in the UMEM.
func (p *Pool) FrameAt(offset uint64) Frame {
	if p.stride == pageSize {
		return Frame(offset / pageSize)
	}
	return Frame(offset / denseStride)
}

// Spare returns the number of frames that are free and in no Cache.
func (p *Pool) Spare() (small, large int) { return p.spare.len(), p.spareLarge.len() }

// WithinPages reports whether the pool was made with Config.WithinPages.
func (p *Pool) WithinPages() bool { return p.stride == pageSize }
