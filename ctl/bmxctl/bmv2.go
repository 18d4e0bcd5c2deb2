package bmxctl

import (
	"cmp"
	"crypto/md5"
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// bmv2Names are the tools that bmxctl stands in for, when it is called by one's name.
var bmv2Names = []string{"simple_switch_CLI", "psa_switch_CLI", "runtime_CLI", "bm_CLI", "sswitch_CLI"}

// bmv2Prompt is what scripts split the output at.
const bmv2Prompt = "RuntimeCmd: "

func bmv2App(name string) *cli.App {
	return finish(&cli.App{
		Name:      name,
		Usage:     "control a running bmx, with the flags and the output of bmv2's tool",
		UsageText: name + " [FLAG...] [< COMMANDS]",
		Flags: append(switchFlags(),
			&cli.StringFlag{Name: "json", Usage: "warn unless the switch runs the program in `FILE`"},
			&cli.StringFlag{Name: "pre", Usage: "accepted, and means nothing: multicast always has LAGs"},
		),
		Action: runAsBmv2,
	})
}

func runAsBmv2(c *cli.Context) error {
	if c.NArg() > 0 {
		return usage("unexpected argument %q; commands come from standard input", c.Args().First())
	}
	peer, err := connect(c, defaultThriftPort)
	if errors.Is(err, ctlwire.ErrNoSwitch) && !c.IsSet("thrift-port") && !c.IsSet("thrift-ip") {
		// `bmx run` serves no Thrift unless it is asked to, and is then the switch that is meant.
		if only, failed := connect(c, 0); failed == nil && only.ThriftPort == 0 {
			peer, err = only, nil
		}
	}
	if err != nil {
		fmt.Printf("Could not connect to thrift client on port %d\n", cmp.Or(c.Uint("thrift-port"), defaultThriftPort))
		fmt.Println("Make sure the switch is running and that you have the right port")
		return err
	}
	defer peer.Close()
	if !c.IsSet("json") {
		fmt.Println("Obtaining JSON from switch...\nDone")
	} else if err := compareProgram(peer, c.String("json")); err != nil {
		return err
	}
	fmt.Println("Control utility for runtime P4 table manipulation")
	r := newRunner(c.App.Name, peer)
	r.echoRefusals = true
	if isTerminal(os.Stdin) {
		return r.prompt(bmv2Prompt)
	}
	r.script.Prompt = bmv2Prompt
	fmt.Print(bmv2Prompt)
	defer fmt.Println()
	// The original exits with 0 after a refused command, and scripts under `set -e` rely on it.
	return r.runScript(os.Stdin, newProgress(os.Stdin, false))
}

// compareProgram warns, in the original's words, if the switch has another program than the file.
func compareProgram(peer *ctlwire.Peer, path string) error {
	text, err := textfile.ReadFile(path, program.MaxFileSize)
	if err != nil {
		return err
	}
	if sum := fmt.Sprintf("%x", md5.Sum(text)); sum != peer.MD5 {
		fmt.Printf("**********\nWARNING: the JSON files loaded into the switch and the one you just provided to this CLI "+
			"don't have the same md5 sum. Are you sure they describe the same program?\n"+
			"%-15s: %s\n%-15s: %s\n**********\n", "switch md5", peer.MD5, "CLI input md5", sum)
	}
	return nil
}
