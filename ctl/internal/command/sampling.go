package command

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/jit"
)

const longestProfile = time.Hour

// profileRow is a section of a program in which a worker was seen.
type profileRow struct {
	Name        string  `json:"name"`
	Source      string  `json:"source,omitempty"`
	NsPerPacket float64 `json:"ns_per_packet"`
	Share       float64 `json:"share"`
	Cause       string  `json:"cause,omitempty"`
}

func profileSwitch(s *Session, args []string) error {
	seconds, err := strconv.ParseFloat(strings.TrimSuffix(args[0], "s"), 64)
	if inRange := seconds > 0 && seconds <= longestProfile.Seconds(); err != nil || !inRange {
		return refuse("Bad format for seconds", "%q is not a number of seconds above 0 and up to %.0f", args[0], longestProfile.Seconds())
	}
	sw := s.device.Engine()
	program := sw.Program()
	if program == nil {
		return device.ErrNoProgram
	}
	var sections []jit.Section
	var packets uint64
	// Outside the edit, so that saves and reloads need not wait for it.
	err = s.edit.Suspend(func() error {
		stop, err := program.StartProfile()
		if err != nil {
			return err
		}
		before := sw.Totals().Received
		err = s.waitWithClient(time.Duration(seconds * float64(time.Second)))
		packets = sw.Totals().Received - before
		sections = stop()
		return err
	})
	if err != nil {
		return err
	}
	if sw.Program() != program {
		return refuse("The program changed", "the program was replaced during the profile; take another")
	}
	s.printProfile(profileRows(sections, packets), packets, seconds)
	return nil
}

// waitWithClient waits, unless the client goes or the switch stops. Either makes an empty write fail.
func (s *Session) waitWithClient(d time.Duration) error {
	for end := time.Now().Add(d); time.Now().Before(end); {
		time.Sleep(min(time.Until(end), 100*time.Millisecond))
		if _, err := s.out.Write(nil); err != nil {
			return err
		}
	}
	return nil
}

// profileRows returns the costliest sections first.
func profileRows(sections []jit.Section, packets uint64) []profileRow {
	rows := []profileRow{}
	var total float64
	for _, section := range sections {
		total += float64(section.Nanoseconds)
	}
	for _, section := range sections {
		if ns := float64(section.Nanoseconds); ns > 0 && packets > 0 {
			rows = append(rows, profileRow{section.Name, section.Source, ns / float64(packets), ns / total, section.Cause})
		}
	}
	slices.SortStableFunc(rows, func(a, b profileRow) int { return cmp.Compare(b.Share, a.Share) })
	return rows
}

func (s *Session) printProfile(rows []profileRow, packets uint64, seconds float64) {
	s.result = object{"seconds": seconds, "packets": packets, "profile": rows}
	s.printf("%s in %v s", plural(int(packets), "packet"), seconds)
	if len(rows) == 0 {
		s.printf("There was too little traffic for a profile.")
		return
	}
	table := [][]any{{"PART", "P4", "NS/PACKET", "SHARE", "CAUSE"}}
	for _, r := range rows {
		table = append(table, []any{r.Name, r.Source, fmt.Sprintf("%.1f", r.NsPerPacket), fmt.Sprintf("%.1f%%", 100*r.Share), r.Cause})
	}
	s.printColumns(table)
}
