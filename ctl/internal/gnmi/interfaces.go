package gnmi

import (
	"fmt"
	"strings"

	pb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/bmx-switch/bmx/engine"
)

// iface is a port as an element of the list /interfaces/interface.
type iface struct {
	engine.PortStatus
	name     string // the list's key
	bmv2Name string // DEVICE-PORT@INTERFACE, which simple_switch_grpc requires as the key
}

func (s *service) interfaces() []iface {
	var all []iface
	taken := map[string]bool{}
	for _, port := range s.device.Engine().Ports() {
		if s.cpuPort != 0 && port.Number == s.cpuPort {
			continue
		}
		name := strings.ToValidUTF8(port.Name, "?")
		i := iface{port, name, fmt.Sprintf("%d-%d@%s", s.device.Config().DeviceID, port.Number, name)}
		if taken[name] { // only ports that are not network interfaces can share a name
			i.name = i.bmv2Name
		}
		taken[name] = true
		all = append(all, i)
	}
	return all
}

// leaf is a value that each interface has.
type leaf struct {
	path  []string // from the interface down
	value func(iface) any
}

func newLeaf[T string | bool | uint32 | uint64](path string, value func(iface) T) *leaf {
	return &leaf{strings.Split(path, "/"), func(i iface) any { return value(i) }}
}

func nameOf(i iface) string   { return i.name }
func numberOf(i iface) uint32 { return i.Number }
func typeOf(iface) string     { return "iana-if-type:ethernetCsmacd" }

// A port cannot be disabled, only removed.
func enabled(iface) bool       { return true }
func adminStatus(iface) string { return "UP" }

var operStatus = newLeaf("state/oper-status", func(i iface) string {
	if i.Up {
		return "UP"
	}
	return "DOWN"
})

var leaves = []*leaf{
	newLeaf("name", nameOf),
	newLeaf("config/name", nameOf),
	newLeaf("config/type", typeOf),
	newLeaf("config/enabled", enabled),
	newLeaf("state/name", nameOf),
	newLeaf("state/type", typeOf),
	newLeaf("state/enabled", enabled),
	newLeaf("state/ifindex", numberOf),
	newLeaf("state/id", numberOf), // openconfig-p4rt's name for the port's number
	newLeaf("state/admin-status", adminStatus),
	operStatus,
	newLeaf("state/counters/in-octets", func(i iface) uint64 { return i.RxBytes }),
	newLeaf("state/counters/in-pkts", func(i iface) uint64 { return i.RxPackets }),
	newLeaf("state/counters/in-discards", func(i iface) uint64 { return i.lost(false) }),
	newLeaf("state/counters/out-octets", func(i iface) uint64 { return i.TxBytes }),
	newLeaf("state/counters/out-pkts", func(i iface) uint64 { return i.TxPackets }),
	newLeaf("state/counters/out-discards", func(i iface) uint64 { return i.TxDrops + i.lost(true) }),
	// As in bmv2, every packet counts as unicast: only the program knows what its addresses mean.
	newLeaf("state/counters/in-unicast-pkts", func(i iface) uint64 { return i.RxPackets }),
	newLeaf("state/counters/out-unicast-pkts", func(i iface) uint64 { return i.TxPackets }),
}

// lost returns the packets that the kernel dropped in one direction.
func (i iface) lost(outbound bool) (sum uint64) {
	for cause, n := range i.Lost {
		if strings.HasPrefix(cause, "tx_") == outbound {
			sum += n
		}
	}
	return sum
}

func (l *leaf) isCounter() bool { return len(l.path) > 1 && l.path[1] == "counters" }

func (l *leaf) hasType(t pb.GetRequest_DataType) bool {
	switch t {
	case pb.GetRequest_CONFIG:
		return l.path[0] != "state"
	case pb.GetRequest_STATE, pb.GetRequest_OPERATIONAL:
		return l.path[0] != "config"
	}
	return true
}
