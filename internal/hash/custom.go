package hash

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
)

// The refusals of SetCRC and SetToeplitzKey, for errors.Is.
var (
	ErrWrongType = errors.New("the calculation has another algorithm") // bmv2's WRONG_TYPE_CALCULATION
	ErrKey       = errors.New("the key is not valid")                  // bmv2's INVALID_KEY
)

// customCRC is a CRC whose parameters change under traffic. A packet sees the old or the new ones.
type customCRC struct{ current atomic.Pointer[crcFunc] }

func newCustomCRC(first crcFunc) *customCRC {
	c := new(customCRC)
	c.current.Store(&first)
	return c
}

func (c *customCRC) Sum(data []byte) uint64 { return (*c.current.Load()).Sum(data) }

func (c *customCRC) SumWords(words []*lane.Column, size int, lanes lane.List, out *lane.Column) {
	(*c.current.Load()).SumWords(words, size, lanes, out)
}

// CustomCRC returns f's present parameters, if it is one of the crcN_custom algorithms.
func CustomCRC(f Func) (CRC, bool) {
	c, ok := f.(*customCRC)
	if !ok {
		return CRC{}, false
	}
	return (*c.current.Load()).parameters(), true
}

// SetCRC changes the parameters of a crcN_custom algorithm, where N must be p.Width. Bits beyond
// the width are ignored.
func SetCRC(f Func, p CRC) error {
	if old, ok := CustomCRC(f); !ok || old.Width != p.Width {
		return fmt.Errorf("%w: name one that uses crc%d_custom", ErrWrongType, p.Width)
	}
	mask := ^uint64(0) >> (64 - p.Width)
	p.Polynomial, p.Initial, p.FinalXOR = p.Polynomial&mask, p.Initial&mask, p.FinalXOR&mask
	next := newCRC(p)
	f.(*customCRC).current.Store(&next)
	return nil
}
