package xsk

import (
	"bytes"

	"github.com/bmx-switch/bmx/internal/packet"
)

// frameSet has a byte for each small frame of a pool. A socket notes in one which frames it has lent
// to the kernel. The rings cannot say, since the kernel keeps some frames that are in none of them.
type frameSet []byte

func (s frameSet) add(f packet.Frame)    { s[f] = 1 }
func (s frameSet) remove(f packet.Frame) { s[f] = 0 }

func (s frameSet) appendTo(frames []packet.Frame) []packet.Frame {
	for f := 0; ; f++ {
		gap := bytes.IndexByte(s[f:], 1)
		if gap < 0 {
			return frames
		}
		f += gap
		frames = append(frames, packet.Frame(f))
	}
}
