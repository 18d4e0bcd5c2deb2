package lane

import "golang.org/x/sys/cpu"

// Equal returns those of the lanes in which the column holds v.
func Equal(c *Column, lanes Mask, v uint64) Mask {
	if cpu.X86.HasAVX2 {
		return equalAVX2(c, v) & lanes
	}
	return equalPortable(c, lanes, v)
}

// Fill sets every lane of a column.
func Fill(c *Column, v uint64) {
	if cpu.X86.HasAVX2 {
		fillAVX2(c, v)
	} else {
		fillPortable(c, v)
	}
}

// Copy copies every lane of a column.
func Copy(to, from *Column) {
	if cpu.X86.HasAVX2 {
		copyAVX2(to, from)
	} else {
		*to = *from
	}
}

//go:noescape
func copyAVX2(to, from *Column)

//go:noescape
func fillAVX2(c *Column, v uint64)

//go:noescape
func equalAVX2(c *Column, v uint64) Mask
