package argv_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/internal/argv"
)

func flags() []cli.Flag {
	return []cli.Flag{
		&cli.StringSliceFlag{Name: "interface", Aliases: []string{"i"}},
		&cli.BoolFlag{Name: "log-console"},
		&cli.StringFlag{Name: "log-level"},
		argv.Optional{StringFlag: &cli.StringFlag{Name: "pcap"}, Implied: "."},
	}
}

func withSubcommands() *cli.App {
	return &cli.App{Name: "bmx", Flags: flags()[2:3], Commands: []*cli.Command{
		{Name: "run", Flags: flags()},
		{Name: "bench", Subcommands: []*cli.Command{{Name: "wire", Flags: flags()[:1]}}},
		{Name: "secret", Hidden: true},
	}}
}

func words(line string) []string { return strings.Fields("bmx " + line) }

func outcome(args []string, err error) string {
	if err != nil {
		return err.Error()
	}
	return strings.Join(args[1:], " ")
}

func TestFlagsMayStandAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"run p.json -i 1@a --interface=2@b -i3@c": "run --interface=1@a --interface=2@b --interface=3@c -- p.json",
		"--log-level warn run --log-console - x":  "run --log-level=warn --log-console -- - x",
		"run -- -i --log-console":                 "run -- -i --log-console",
		"bench wire -i a":                         "bench wire --interface=a --",
		"bench p.json wire":                       "bench -- p.json wire",
		"run p.json -h":                           "run --help",
		"help bench wire":                         "bench wire --help",
		"run --pcap":                              "run --pcap=. --",
		"run --pcap -i a":                         "run --pcap=. --interface=a --",
		"run --pcap folder p.json":                "run --pcap=folder -- p.json",
		"run --pcap argv.go":                      "run --pcap=. -- argv.go",
		"run -i":                                  "-i needs a value; see 'bmx run --help'",
		"run --pcpa=x":                            "unknown flag --pcpa (did you mean --pcap?); see 'bmx run --help'",
		"run --log-c":                             "unknown flag --log-c (did you mean --log-console?); see 'bmx run --help'",
		"rnu":                                     `unknown command "rnu" (did you mean run?); see 'bmx --help'`,
		"elephant":                                `unknown command "elephant"; see 'bmx --help'`,
	} {
		if got := outcome(argv.Normalize(withSubcommands(), words(line))); got != want {
			t.Errorf("%s:\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestBmv2TakesFlagsAfterTheDashesAndCutShort(t *testing.T) {
	for line, want := range map[string]string{
		"p.json -- --log-console": "--log-console -- p.json",
		"--log-c --inter 1@a":     "--log-console --interface=1@a --",
		"--log x":                 "unknown flag --log (did you mean --log-console?); see 'simple_switch --help'",
	} {
		if got := outcome(argv.NormalizeBmv2(&cli.App{Name: "simple_switch", Flags: flags()}, words(line))); got != want {
			t.Errorf("%s:\n got %s\nwant %s", line, got, want)
		}
	}
}

func TestSubcommandsAreToldFromBmv2sCommandLine(t *testing.T) {
	for line, want := range map[string]bool{
		"": true, "--help": true, "--version": true, "run p.json": true, "--log-level warn run": true, "rnu p.json": true,
		"p.json": false, "-i 1@a p.json": false, "--log-level warn p.json": false, "--no-p4": false, "-- --enable-swap": false,
	} {
		if got := argv.Subcommand(withSubcommands(), words(line)); got != want {
			t.Errorf("%q: got %v", line, got)
		}
	}
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"": "run bench", "bench": "wire", "run": "", "bench wire -": "--interface --help",
	} {
		if got := strings.Join(argv.Complete(withSubcommands(), words(line)), " "); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestInterfaces(t *testing.T) {
	for values, want := range map[string]string{
		"2@b 1@a@x":    "[{1 a@x} {2 b}]",
		"eth0":         `"eth0" is not a port number and an interface, such as 1@eth0`,
		"1@":           `"1@" is not a port number and an interface, such as 1@eth0`,
		"4294967296@a": `"4294967296@a" is not a port number and an interface, such as 1@eth0`,
		"1@a 1@b":      "port 1 is given to both a and b",
		"1@a 2@a":      "a is given as both port 1 and port 2",
	} {
		if got := printed(argv.Interfaces(strings.Fields(values))); got != want {
			t.Errorf("%s: got %s", values, got)
		}
	}
}

func TestCPUs(t *testing.T) {
	for list, want := range map[string]string{
		"3, 0-2":  "[3 0 1 2]",
		"2-1":     `"2-1" is not a list of CPUs, such as 2,4-6`,
		"0-99999": `"0-99999" is not a list of CPUs, such as 2,4-6`,
		"0-1,1":   `CPU 1 is in "0-1,1" twice`,
	} {
		if got := printed(argv.CPUs(list)); got != want {
			t.Errorf("%s: got %s", list, got)
		}
	}
}

func printed[T any](value T, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(value)
}
