package command

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

func portTopic() Topic {
	return Topic{
		Title: "Ports",
		Commands: []Command{
			{Name: "port_add", Args: "INTERFACE PORT [PCAP]", least: 2, most: 3, run: portAdd,
				Summary: "Add a port, and have the switch record it to a file if one is named."},
			{Name: "port_remove", Args: "PORT", least: 1, most: 1, run: portRemove, Summary: "Remove a port."},
			{Name: "show_ports", run: showPorts, Summary: "List the ports with their links' state."},
			{Name: "ports", run: portCounters, Added: true, Summary: "Print each port's mode, state and counters."},
			{Name: "drops", run: showDrops, Added: true, Summary: "Print how many packets were dropped, by reason."},
		},
	}
}

func portAdd(s *Session, args []string) error {
	port, err := number32(args[1], "port_num, must be an integer")
	if err != nil {
		return err
	}
	pcap := ""
	if len(args) == 3 {
		pcap = args[2]
	}
	if err := s.device.AddPort(s.Client, port, args[0], pcap); err != nil {
		return coded("device manager", "ERROR", err)
	}
	if program := s.device.Engine().Program(); program != nil {
		if err := program.CheckPort(port); err != nil {
			s.printf("WARNING: %v", err)
		}
	}
	return nil
}

func portRemove(s *Session, args []string) error {
	port, err := number32(args[0], "port_num, must be an integer")
	if err != nil {
		return err
	}
	if err := s.device.RemovePort(port); err != nil {
		return coded("device manager", "ERROR", err)
	}
	return nil
}

func (s *Session) ports() []ctlwire.Port {
	ports := []ctlwire.Port{}
	for _, p := range s.device.Engine().Ports() {
		ports = append(ports, ctlwire.Port{
			Port: p.Number, Name: p.Name, Mode: p.Mode, Up: p.Up, Lost: p.Lost,
			RxPackets: p.RxPackets, RxBytes: p.RxBytes, TxPackets: p.TxPackets, TxBytes: p.TxBytes, TxDrops: p.TxDrops,
		})
	}
	return ports
}

func showPorts(s *Session, _ []string) error {
	ports := s.ports()
	s.printf("%s%s%sextra info\n%s", centred("port #", 10), centred("iface name", 20), centred("status", 10), strings.Repeat("=", 50))
	for _, p := range ports {
		s.printf("%s%s%s", centred(fmt.Sprint(p.Port), 10), centred(p.Name, 20), centred(p.State(), 10))
	}
	s.result = ports
	return nil
}

func centred(text string, width int) string {
	spare := max(width-utf8.RuneCountInString(text), 0)
	return strings.Repeat(" ", spare/2) + text + strings.Repeat(" ", spare-spare/2)
}

func portCounters(s *Session, _ []string) error {
	ports := s.ports()
	rows := [][]any{{"PORT", "NAME", "STATE", "RX PACKETS", "RX BYTES", "TX PACKETS", "TX BYTES", "TX DROPS", "LOST", "MODE"}}
	for _, p := range ports {
		rows = append(rows, []any{p.Port, p.Name, p.State(), p.RxPackets, p.RxBytes, p.TxPackets, p.TxBytes, p.TxDrops, p.TotalLost(), p.Mode})
	}
	s.printColumns(rows)
	s.result = ports
	return nil
}

func showDrops(s *Session, _ []string) error {
	drops, rows := []ctlwire.Drop{}, [][]any{{"REASON", "WHERE", "PACKETS"}}
	total := uint64(0)
	add := func(counts map[string]uint64, port *uint32, where string) {
		for _, reason := range slices.Sorted(maps.Keys(counts)) {
			if n := counts[reason]; n > 0 {
				drops, rows = append(drops, ctlwire.Drop{Reason: reason, Port: port, Packets: n}), append(rows, []any{reason, where, n})
				total += n
			}
		}
	}
	add(s.device.Engine().Totals().Drops, nil, "switch")
	for _, p := range s.ports() {
		add(p.Lost, &p.Port, fmt.Sprintf("port %d", p.Port))
	}
	s.printColumns(append(rows, []any{"total", "", total}))
	if lost := s.device.LostEvents(); lost > 0 {
		s.printf("Slow controllers have also lost %d notifications.", lost)
	}
	s.result = drops
	return nil
}
