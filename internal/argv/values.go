package argv

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Interface is the value of one -i.
type Interface struct {
	Port uint32
	Name string
}

// Interfaces reads values of the form N@IFACE, and returns them in the order of their ports.
func Interfaces(values []string) ([]Interface, error) {
	var all []Interface
	for _, value := range values {
		number, name, _ := strings.Cut(value, "@")
		port, err := strconv.ParseUint(number, 10, 32)
		if err != nil || name == "" {
			return nil, fmt.Errorf("%q is not a port number and an interface, such as 1@eth0", value)
		}
		for _, other := range all {
			if other.Port == uint32(port) {
				return nil, fmt.Errorf("port %d is given to both %s and %s", port, other.Name, name)
			}
			if other.Name == name {
				return nil, fmt.Errorf("%s is given as both port %d and port %d", name, other.Port, port)
			}
		}
		all = append(all, Interface{uint32(port), name})
	}
	slices.SortFunc(all, func(a, b Interface) int { return cmp.Compare(a.Port, b.Port) })
	return all, nil
}

// CPUs reads a list such as 2,4-6.
func CPUs(list string) ([]int, error) {
	const bits = 10 // a CPU set holds 1024
	var cpus []int
	for part := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(strings.TrimSpace(part), "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(from, 10, bits)
		last, errLast := strconv.ParseUint(to, 10, bits)
		if errFirst != nil || errLast != nil || first > last {
			return nil, fmt.Errorf("%q is not a list of CPUs, such as 2,4-6", list)
		}
		for cpu := int(first); cpu <= int(last); cpu++ {
			if slices.Contains(cpus, cpu) {
				return nil, fmt.Errorf("CPU %d is in %q twice", cpu, list)
			}
			cpus = append(cpus, cpu)
		}
	}
	return cpus, nil
}

// SameLink reports whether two ports' names differ at most in their kinds, as eth1 and af_xdp:eth1 do.
func SameLink(a, b string) bool {
	link := func(name string) string { return name[strings.Index(name, ":")+1:] }
	return link(a) == link(b)
}
