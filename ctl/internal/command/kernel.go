package command

import "fmt"

func showKernel(s *Session, _ []string) error {
	k, err := s.device.Kernel()
	if err != nil {
		return err
	}
	s.result = k
	rows := [][]any{{"PORT", "HOST PORT", "INTERFACE", "LINK"}}
	for _, p := range k.Ports {
		rows = append(rows, []any{p.Port, p.HostPort, p.Interface, map[bool]string{true: "up", false: "down"}[p.Up]})
	}
	s.printColumns(rows)
	state := "in sync"
	switch {
	case k.Error != "":
		state = "not in sync: " + k.Error
	case !k.InSync:
		state = fmt.Sprintf("%.3f s behind, with %s waiting", k.Behind, plural(k.Waiting, "change"))
	}
	s.printf("")
	s.printColumns([][]any{
		{"state:", state},
		{"routes:", fmt.Sprintf("%d IPv4, %d IPv6, on %s", k.IPv4Routes, k.IPv6Routes, plural(k.Paths, "path"))},
		{"neighbours:", fmt.Sprintf("%d IPv4, %d IPv6; %s unresolved", k.IPv4Neighbours, k.IPv6Neighbours, plural(k.UnresolvedGateways, "gateway"))},
		{"history:", fmt.Sprintf("at most %.3f s behind; %s, %s", k.Worst, plural(k.Reads, "full read"), plural(k.Overruns, "overrun"))},
	})
	if len(k.Skipped) == 0 {
		return nil
	}
	rows = [][]any{{"SKIPPED", "SUCH AS", "LINUX FORWARDS BECAUSE"}}
	for _, skip := range k.Skipped {
		rows = append(rows, []any{skip.Count, skip.Example, skip.Reason})
	}
	s.printf("")
	s.printColumns(rows)
	return nil
}
