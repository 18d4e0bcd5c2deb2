package command

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"os"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
)

func switchTopic() Topic {
	return Topic{
		Title: "The switch",
		Notes: "From `load_new_config_file` on, commands address the new program, so its tables can be filled while packets " +
			"still see the old one. `swap_configs` then changes over between two packets. bmxctl reads and writes a FILE itself.",
		Commands: []Command{
			{Name: ctlwire.LoadProgram, Args: "FILE", least: 1, most: 1, run: loadProgram,
				Summary: "Compile a new program, which waits for swap_configs."},
			{Name: "swap_configs", most: many, run: swapPrograms, Summary: "Make packets see the new program."},
			{Name: ctlwire.SaveProgram, Args: "FILE", least: 1, most: 1, run: saveProgram, Summary: "Write the program's JSON to a file."},
			{Name: ctlwire.SaveState, Args: "FILE", least: 1, most: 1, run: saveState, Summary: "Save the state, for restore_state or --restore-state."},
			{Name: ctlwire.RestoreState, Args: "FILE [--allow-loss]", least: 1, most: many, run: restoreState, Added: true,
				Summary: "Replace the state by one that was saved."},
			{Name: ctlwire.Reload, Args: "FILE [--dry-run] [--allow-loss]", least: 1, most: many, run: reload, Added: true,
				Summary: "Change to another program and keep the state, or with --dry-run say what would be kept and lost."},
			{Name: "reset_state", run: resetState,
				Summary: "Reset tables, profiles, counters, meters, registers and multicast."},
			{Name: "switch_info", run: switchInfo, Summary: "Print the device id, the addresses, the program, the version and the process."},
			{Name: "show_kernel", run: showKernel, Added: true,
				Summary: "Show what --follow-kernel has mirrored, how far behind it is, and what it leaves to Linux."},
			{Name: "profile", Args: "SECONDS", least: 1, most: 1, run: profileSwitch, Added: true,
				Summary: "Watch the workers for that long, and show what each lookup, action and extern costs, and why."},
			{Name: "get_time_elapsed", most: many, run: timeElapsed, Summary: "Print the microseconds since the switch started."},
			{Name: "get_time_since_epoch", most: many, run: timeSinceEpoch, Summary: "Print the microseconds since 1970."},
		},
	}
}

func loadProgram(s *Session, args []string) error {
	text, err := s.Files.Read(args[0])
	if err != nil {
		return refuse("Not a valid filename", "%w", err)
	}
	s.printf("Loading new Json config")
	err = s.device.Load(text)
	if _, refused := errors.AsType[device.SwapCode](err); err != nil && !refused && !json.Valid(text) {
		return refuse("Not a valid JSON file", "%s: %w", args[0], err)
	}
	return err
}

func swapPrograms(s *Session, _ []string) error {
	s.printf("Swapping configs")
	return s.device.Swap()
}

func saveProgram(s *Session, args []string) error {
	p, err := s.device.Program()
	if err != nil {
		return err
	}
	return s.edit.Suspend(func() error { return s.Files.Write(args[0], bytes.NewReader(p.Program.JSON)) })
}

func saveState(s *Session, args []string) error {
	return s.edit.Suspend(func() error {
		state, _, err := savedstate.Save(s.device, s.device.Program)
		if err != nil {
			return err
		}
		defer state.Close()
		return s.Files.Write(args[0], state.Reader())
	})
}

func resetState(s *Session, _ []string) error { return s.edit.Suspend(s.device.Reset) }

func switchInfo(s *Session, _ []string) error {
	const row = "%-25s: %v"
	c := s.device.Config()
	s.printf(row, "device_id", c.DeviceID)
	s.printf(row, "thrift_port", c.ThriftPort)
	s.printf(row, "notifications_socket", cmp.Or(c.NotificationsAddr, "None"))
	s.printf(row, "elogger_socket", "None")
	s.printf(row, "debugger_socket", "None")
	result := object{
		"device_id": c.DeviceID, "thrift_port": c.ThriftPort, "notifications_socket": c.NotificationsAddr,
		"workers": s.device.Engine().Workers(), "lost_events": s.device.LostEvents(), "version": c.Version, "pid": os.Getpid(),
	}
	if p, err := s.device.Running(); err == nil {
		result["program"], result["architecture"] = p.Program.Name, p.Architecture()
	}
	for _, name := range []string{"program", "architecture", "version", "pid"} {
		if value := result[name]; value != nil && value != "" {
			s.printf(row, name, value)
		}
	}
	s.result = result
	return nil
}

func timeElapsed(s *Session, _ []string) error {
	return s.microseconds(s.device.Elapsed().Microseconds())
}

func timeSinceEpoch(s *Session, _ []string) error {
	return s.microseconds(s.device.SinceEpoch().Microseconds())
}

func (s *Session) microseconds(n int64) error {
	s.printf("%d", n)
	s.result = object{"microseconds": n}
	return nil
}
