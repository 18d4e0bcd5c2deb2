package offload

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// origin names the super-packet that a segment was cut from. It lies in the slack after the segment,
// where it stays put while a program adds and removes headers.
//
// Only segments of one origin are joined, so that a tester which sends separate packets sees separate
// packets come out. Nothing else rests on it: a frame may keep a stale one, and a copy has none.
type origin uint64

// An origin has a tag that data is unlikely to have in its high half, and a serial number in its low.
var (
	originTag = origin(rand.Uint32()|1) << 32
	origins   atomic.Uint32
)

func newOrigin() origin { return originTag | origin(origins.Add(1)) }

func originOf(p packet.Packet) *origin { return (*origin)(lane.Word(p.Addr + uint64(p.Len))) }

func (o origin) valid() bool { return o>>32<<32 == originTag }
