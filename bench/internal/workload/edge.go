package workload

import (
	"fmt"
	"strings"
)

// Edge returns a router workload's routes, next hops and packets for examples/edge. It has no baseline.
// It has that many rules in its ACL and, if limited, a limit on senders. All packets pass both.
func Edge(of Spec, rules int, limited bool) Spec {
	of.Name, of.Example, of.fill = strings.Replace(of.Name, "router", "edge", 1), "edge", func(w *Workload) {
		router(w)
		routerCommands := string(w.Commands)
		w.Commands, w.Baseline = nil, nil
		for _, port := range Ports {
			w.command("table_add kernel_ports kernel_attach %d => %d %s", port, 256+port, mac(switchMAC))
		}
		for line := range strings.Lines(routerCommands) {
			switch words := strings.Fields(line); words[1] {
			case "next_hops":
				w.command("table_add kernel_paths kernel_to_gateway %s => %s %s 1500 %s", words[3], words[5], words[6], words[7])
			case "routes":
				w.command("table_add kernel_ipv4_routes kernel_via %s => %s", words[3], words[5])
			}
		}
		for i := range rules {
			w.command("table_add ipv4_acl deny %s => %d", edgeRule(i), i+1)
		}
		if limited {
			w.command("table_set_default sender_limit limit 1 100000000")
		}
	}
	return of
}

// edgeRule refuses by turns a reserved source network and a service that the traffic does not use.
func edgeRule(i int) string {
	if i%2 == 0 {
		return fmt.Sprintf("240.%d.0.0&&&255.255.0.0 0&&&0 0&&&0 0&&&0", i/2)
	}
	return fmt.Sprintf("0&&&0 0&&&0 132&&&255 %d&&&0xffff", i)
}
