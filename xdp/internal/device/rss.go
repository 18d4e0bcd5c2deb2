package device

import (
	"slices"

	"golang.org/x/sys/unix"
)

// indirection returns a struct ethtool_rxfh_indir with the NIC's table, which maps hashes of flows to
// queues, or nil if it has none.
func (d *Device) indirection() []uint32 {
	size := []uint32{unix.ETHTOOL_GRXFHINDIR, 0}
	if d.ethtool(size) != nil || size[1] == 0 {
		return nil
	}
	request := append(size, make([]uint32, size[1])...)
	if d.ethtool(request) != nil {
		return nil
	}
	return request
}

// Spread returns over how many queues, from the first, the NIC spreads its flows, or 0 if it does not
// say. even says that the table is a driver's default, or what `ethtool -X equal` makes.
func (d *Device) Spread() (queues int, even bool) {
	request := d.indirection()
	if request == nil {
		return 0, false
	}
	table := request[2:]
	for _, queue := range table {
		queues = max(queues, int(queue)+1)
	}
	// Some drivers take the queues in turn and others in runs, so only the shares are compared.
	shares := make([]int, queues)
	for _, queue := range table {
		shares[queue]++
	}
	return queues, slices.Max(shares)-slices.Min(shares) <= 1
}

// SetSpread spreads the flows evenly over so many queues. With 0 it gives the driver its own table back.
func (d *Device) SetSpread(queues int) error {
	if queues == 0 {
		return d.ethtool([]uint32{unix.ETHTOOL_SRXFHINDIR, 0})
	}
	request := d.indirection()
	if request == nil {
		return unix.EOPNOTSUPP
	}
	request[0] = unix.ETHTOOL_SRXFHINDIR
	for i := range request[2:] {
		request[2+i] = uint32(i % queues)
	}
	return d.ethtool(request)
}
