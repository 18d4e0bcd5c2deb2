//go:build !amd64

package lane

// Equal returns those of the lanes in which the column holds v.
func Equal(c *Column, lanes Mask, v uint64) Mask { return equalPortable(c, lanes, v) }

// Fill sets every lane of a column.
func Fill(c *Column, v uint64) { fillPortable(c, v) }

// Copy copies every lane of a column.
func Copy(to, from *Column) { *to = *from }
