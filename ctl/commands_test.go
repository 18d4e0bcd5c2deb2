package ctl_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/bmx-switch/bmx/ctl"
)

func TestRepliesEqualBmv2s(t *testing.T) {
	for name, program := range map[string]string{"tables": probe("tables"), "custom_crc": probe("custom_crc"), "qos": example("qos")} {
		t.Run(name, func(t *testing.T) {
			s := start(t, program)
			lines := strings.Split(strings.TrimSpace(read(t, "testdata/"+name+".stf")), "\n")
			for len(lines) > 0 {
				command, want := lines[0], ""
				for lines = lines[1:]; len(lines) > 0 && strings.HasPrefix(lines[0], "#>"); lines = lines[1:] {
					want += strings.TrimPrefix(lines[0][2:], " ") + "\n"
				}
				if got, _ := s.Run(command); got != want {
					t.Errorf("%s\ngot:\n%swant:\n%s", command, got, want)
				}
			}
		})
	}
}

func TestRefusalNamesCauseAndRemedy(t *testing.T) {
	s := start(t, example("router"))
	for line, want := range map[string]string{
		"table_ad routes":                            "did you mean table_add?",
		"TABLE_DUMP routes":                          "did you mean table_dump?",
		"table_dump ruotes":                          "did you mean routes?",
		"table_add routes vai 10.0.0.0/8 => 1":       "did you mean via?",
		"table_add routes forward 10.0.0.0/8 => 1":   "it has In.drop, In.via",
		"table_add routes via 10.0.0.300/8 => 1":     `table In.routes: key 1 (ipv4.dst): "10.0.0.300" is not an IPv4 address`,
		"table_add routes via 10.0.0.0 => 1":         "write VALUE/LENGTH",
		"table_add routes via 10.0.0.0/x => 1":       "write VALUE/LENGTH",
		"table_add routes via 10.0.0.0/33 => 1":      "BAD_MATCH_KEY",
		"table_add routes via 10.0.0.0/8 1":          "a => between spaces ends the key",
		"table_add routes via 10.0.0.0/8 => -1":      "write its 16 bits, 0xffff",
		"table_add routes via 10.0.0.0/8 => 010":     "starts with 0",
		"table_add routes via 10.0.0.0/8 => 1.2.3.4": "no such address has 16 bits",
		"table_add next_hops forward 1 => 512 1 1":   `parameter 1 (port): "512" does not fit in 9 bits`,
		"table_delete routes 4294967296":             "from 0 to 4294967295",
		"table_delete routes":                        "write `table_delete TABLE HANDLE`",
		"mc_node_create 1 4000000000":                "from 0 to 65535",
		"set_port_rate 1000 1":                       "such as 10Mbps",
		"set_port_rate 1Mbps 1 0":                    "set_queue_rate limits one queue",
		"set_port_scheduler 1 fair":                  "`wrr` and a weight",
		"queues 77":                                  "port 77 has no queues",
		"shell ls":                                   "only bmxctl runs this",
		"swap_configs":                               "run load_new_config_file first",
	} {
		contains(t, s.refusal(line), want)
	}
	contains(t, s.run("table_num_entries routes", "table_num_entries next_hops"), "0\n0\n")
}

func TestTakesWhatBmv2NeedlesslyRefuses(t *testing.T) {
	s := start(t, probe("tables"))
	for _, c := range []struct{ line, want string }{
		{"table_add exact_narrow NoAction 1 2", "handle 0"},
		{"table_modify exact_narrow NoAction 0x0", "Modifying entry 0"},
		{"table_set_default exact_narrow note0 => 3", "runtime data:        03"},
		{"counter_write exact_hits 0x0 0x10 0x20", "has been updated"},
		{"counter_read exact_hits 0", "(32 bytes, 16 packets)"},
		{"table_add optionals NoAction 1&&&0xff 2&&&3 => 0x10", "handle 0"},
		{"table_dump_entry optionals 0", "Priority: 16"},
		{"mc_node_create 0x10 0x2", "rid 16 , port map 100 "},
	} {
		contains(t, s.run(c.line), c.want)
	}
}

func TestRegistersAreReadAndWrittenWhole(t *testing.T) {
	s := start(t, probe("state"))
	s.run("register_write words 1 0xffffffffffffffff", "register_write wides 1 0x10000000000000001")
	contains(t, s.run("register_read words 1", "register_read wides 1"), "= 18446744073709551615\n", "= 18446744073709551617\n")
	contains(t, s.refusal("register_write flags 0 2"), "does not fit in 1 bits")
}

func TestScriptMaySayTheSameInManyForms(t *testing.T) {
	const clean = "table_add routes via 10.0.1.0/24 => 1\ntable_add routes drop 10.0.2.0/24 =>\ntable_dump routes\n"
	wide := func(order binary.AppendByteOrder) (text []byte) {
		for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"))) {
			text = order.AppendUint16(text, unit)
		}
		return text
	}
	want := start(t, example("router")).run(clean)
	for name, script := range map[string]string{
		"byte-order mark":     "\ufeff" + clean,
		"CRLF":                strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16 LE":           string(wide(binary.LittleEndian)),
		"UTF-16 BE":           string(wide(binary.BigEndian)),
		"tabs":                strings.ReplaceAll(clean, " ", "\t "),
		"non-breaking spaces": strings.ReplaceAll(clean, " ", "\u00a0"),
		"blank lines":         strings.ReplaceAll(clean, "\n", "\n\n \t\n"),
		"comments":            "// routes\n" + strings.ReplaceAll(clean, "\n", "# why\n  # more\n"),
		"no last line end":    strings.TrimSpace(clean),
	} {
		if got := start(t, example("router")).run(script); got != want {
			t.Errorf("%s gives:\n%s", name, got)
		}
	}
}

func TestScriptStopsAtTheLineThatIsRefused(t *testing.T) {
	s := start(t, example("router"))
	err := s.RunScript("entries.txt", strings.NewReader("# a\n\ntable_add routes drop 0/1\ntable_add rutes drop 0/2\ntable_add routes drop 0/3\n"), nil)
	contains(t, fmt.Sprint(err), "entries.txt: line 4: ", "did you mean routes?")
	contains(t, s.run("table_num_entries routes"), "1\n")
}

func TestQueuesShowTheirSettingsAndCounters(t *testing.T) {
	s := start(t, example("l2"))
	s.run("table_add destinations forward 02:00:00:00:00:02 => 2", "set_queue_depth 10 2", "set_queue_rate 500 2 7")
	s.portOf(toStation(2))
	s.run("set_port_rate 1.5Mbit 2", "set_port_scheduler 2 wrr 1 2 3 4 5 6 7 8")
	row := func(n int) string {
		return strings.Join(strings.Fields(strings.Split(s.run("queues 2"), "\n")[n+1]), " ")
	}
	contains(t, row(0), "2 0 1 14 0 0 0 10 - 1500kbps wrr 1")
	contains(t, row(7), "2 7 0 0 0 0 0 10 500pps 1500kbps wrr 8")
	s.run("set_port_rate 100 pps 2", "set_port_scheduler 2 strict")
	contains(t, row(1), " 100pps strict")
	s.run("set_port_rate 0 2")
	contains(t, row(1), " - - strict")
}

func TestDropsAreListedByReason(t *testing.T) {
	s := start(t, example("l2"))
	s.portOf(toStation(9))
	contains(t, strings.Join(strings.Fields(s.run("drops")), " "), "empty_group switch 1 total 1")
}

func TestCommandsAddressTheNewProgramBeforePacketsDo(t *testing.T) {
	s := start(t, example("l2"))
	s.run("table_add destinations forward 02:00:00:00:00:02 => 2")
	s.run("load_new_config_file "+example("l2"), "table_add destinations forward 02:00:00:00:00:02 => 3")
	contains(t, s.refusal("load_new_config_file "+example("router")), "Invalid swap operation (ONGOING_SWAP)")
	before := s.portOf(toStation(2))
	s.run("swap_configs")
	if after := s.portOf(toStation(2)); before != 2 || after != 3 {
		t.Errorf("the packet left by port %d before the swap and %d after it, want 2 and 3", before, after)
	}
}

func TestBadProgramLeavesTheOldOneInPlace(t *testing.T) {
	s := start(t, example("l2"))
	contains(t, s.refusal("load_new_config_file ../examples/l2/l2.p4"), "Error: Not a valid JSON file")
	contains(t, s.refusal("swap_configs"), "NO_ONGOING_SWAP")
	path := filepath.Join(t.TempDir(), "#1.json")
	s.run("write_config_to_file " + path)
	if read(t, path) != read(t, example("l2")) {
		t.Error("write_config_to_file wrote another program")
	}
}

func TestSwitchWithoutSwapTakesOnlyAFirstProgram(t *testing.T) {
	s := startWith(t, "", ctl.Config{NoSwap: true})
	contains(t, s.refusal("show_tables"), "has no program")
	s.run("load_new_config_file "+example("l2"), "swap_configs")
	contains(t, s.refusal("load_new_config_file "+example("l2")), "CONFIG_SWAP_DISABLED", "--enable-swap")
}

func TestPortsComeAndGo(t *testing.T) {
	s := startWith(t, example("l2"), ctl.Config{OpenPort: memoryPorts})
	s.run("port_add left 3")
	contains(t, s.run("show_ports"), "    3             left            UP    \n")
	contains(t, s.refusal("port_add right 3"), "Invalid device manager operation (ERROR)", "3 is left")
	contains(t, s.refusal("port_add missing 4"), "no interface missing")
	precious := filepath.Join(t.TempDir(), "notes.txt")
	must(t, os.WriteFile(precious, []byte("keep"), 0o600))
	contains(t, s.refusal("port_add right 4 "+precious), "is not a pcap file")
	contains(t, read(t, precious), "keep")
	s.run("port_remove 3")
	contains(t, s.refusal("port_remove 3"), "Invalid device manager operation (ERROR)")
	if ports := s.run("ports"); strings.Count(ports, "\n") != 1 {
		t.Errorf("ports are left:\n%s", ports)
	}
}

func FuzzCommand(f *testing.F) {
	for _, pattern := range []string{"testdata/*.stf", "../testdata/cli/*.stf"} {
		files, _ := filepath.Glob(pattern)
		for _, file := range files {
			for line := range strings.Lines(read(f, file)) {
				if strings.Contains(line, "_") && line[0] != '#' {
					f.Add(line)
				}
			}
		}
	}
	for _, c := range ctl.Commands() {
		f.Add(c.Usage)
		f.Add(c.Name + " 1 1")
	}
	var subjects []subject
	for _, program := range []string{probe("tables"), probe("state"), probe("parsing"), probe("custom_crc"), example("qos")} {
		subjects = append(subjects, start(f, program))
	}
	f.Fuzz(func(t *testing.T, line string) {
		for _, name := range []string{"_file", "serialize_state", "restore_state", "reload"} {
			if strings.Contains(line, name) {
				return // it would touch whatever path the fuzzer made up
			}
		}
		for _, s := range subjects {
			if reply, err := s.Run(line); err != nil && (reply == "" || err.Error() == "") {
				t.Errorf("%q was refused without a word: %q, %v", line, reply, err)
			}
		}
	})
}

func TestAKeyMayFillItsBytesOnlyWhereNoBitThatMattersIsLost(t *testing.T) {
	text := read(t, "../testdata/reports/typed_values.json")
	for _, c := range []struct {
		kind, key string
		port      int // for a packet from port 1, or -1 if the key is refused
	}{
		{"ternary", "0xffff&&&0 => 2 1", 2}, {"ternary", "0xfe01&&&0x1ff => 2 1", 2}, {"ternary", "1&&&0xffff => 2 1", 2},
		{"ternary", "0xfe02&&&0x1ff => 2 1", 0}, {"ternary", "0x201&&&0x3ff => 2 1", -1}, {"ternary", "0x10000&&&0 => 2 1", -1},
		{"lpm", "0xffff/0 => 2", 2}, {"lpm", "0x7e00/1 => 2", 2}, {"lpm", "0x201/16 => 2", -1},
		{"range", "1->0xffff => 2 1", 2}, {"range", "2->0x200 => 2 1", 0}, {"range", "0x200->0xffff => 2 1", -1},
		{"exact", "0x201 => 2", -1},
	} {
		s := start(t, "")
		must(t, s.engine.Load([]byte(strings.ReplaceAll(text, `"ternary"`, `"`+c.kind+`"`))))
		port := -1
		if _, err := s.Run("table_add acl go " + c.key); err == nil {
			port = s.portOf(toStation(9))
		}
		if port != c.port {
			t.Errorf("%s: got %d, want %d", c.key, port, c.port)
		}
	}
}
