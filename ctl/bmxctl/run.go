package bmxctl

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// requestSize is how much of a script goes in one request. It makes round trips rare, and keeps
// other clients' turns and the progress line frequent.
const requestSize = 256 << 10

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func runCommands(c *cli.Context) error {
	if c.Args().First() == "help" && !c.Bool("json") && printHelp(c.App, c.Args().Tail()) {
		return nil
	}
	if slices.Contains(c.Args().Slice(), "=") {
		return usage("the shell took => for a redirection, and made a file of the next word; put the command in quotes")
	}
	return runWords(c, c.Args().Slice())
}

// runFileCommand runs a command that takes a file, and passes its flags on as words.
func runFileCommand(c *cli.Context) error {
	if c.NArg() != 1 {
		return usage("write `bmxctl %s %s`", c.Command.Name, c.Command.ArgsUsage)
	}
	words := []string{c.Command.Name, c.Args().First()}
	for _, flag := range []string{ctlwire.DryRun, ctlwire.AllowLoss} {
		if c.Bool(strings.TrimPrefix(flag, "--")) {
			words = append(words, flag)
		}
	}
	return runWords(c, words)
}

// runWords runs one command, or without words those of the standard input.
func runWords(c *cli.Context, words []string) error {
	peer, err := connect(c, 0)
	if err != nil {
		return err
	}
	defer peer.Close()
	if c.IsSet("program") {
		if err := compareProgram(peer, c.String("program")); err != nil {
			return err
		}
	}
	r := newRunner(c.App.Name, peer)
	if c.Bool("json") {
		r.script.Format, r.echoRefusals = ctlwire.JSON, false
	} else if c.Bool("quiet") {
		r.script.Format, r.echoRefusals = ctlwire.Quiet, false
	}
	switch {
	case len(words) > 0:
		err = r.runScript(strings.NewReader(strings.Join(words, " ")), nil)
	case isTerminal(os.Stdin):
		fmt.Printf("Device %d. `help` lists the commands, Tab completes, Ctrl-D leaves.\n", peer.DeviceID)
		return r.prompt("bmx> ")
	default:
		err = r.runScript(os.Stdin, newProgress(os.Stdin, c.Bool("progress")))
	}
	if err == nil && r.refused > 0 {
		return errReported
	}
	return err
}

// runner sends commands to a switch, and prints what comes of them.
type runner struct {
	name   string // of this tool, for errors
	peer   *ctlwire.Peer
	script ctlwire.Script // Line is the number of the first line of batch
	batch  []byte
	lines  int // in batch

	echoRefusals bool // print bmv2's line for a refusal, besides our own
	interactive  bool
	progress     *progress
	refused      int
	left         bool // the EOF command has run
}

func newRunner(name string, peer *ctlwire.Peer) *runner {
	return &runner{name: name, peer: peer, script: ctlwire.Script{Line: 1}, echoRefusals: !isTerminal(os.Stdout)}
}

// runScript runs every line, whether or not the switch refuses some.
func (r *runner) runScript(script io.Reader, p *progress) error {
	r.progress = p
	defer func() { p.finish(r.script.Line - 1) }()
	// Whoever writes to a pipe may wait for a reply first, so a batch goes before any wait for input.
	in := bufio.NewReaderSize(textfile.NewReader(p.watch(script)), ctlwire.MaxLine)
	for {
		if waiting, _ := in.Peek(in.Buffered()); len(r.batch) >= requestSize || bytes.IndexByte(waiting, '\n') < 0 {
			if err := r.flush(); err != nil {
				return err
			}
		}
		line, err := in.ReadSlice('\n')
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			return fmt.Errorf("line %d is longer than %d bytes; is this a file of commands?", r.script.Line, ctlwire.MaxLine)
		case err == io.EOF && len(line) == 0:
			return r.flush()
		case err != nil && err != io.EOF:
			return err
		}
		if err := r.add(bytes.TrimSuffix(line, []byte("\n"))); err != nil || r.left {
			return err
		}
		if err == io.EOF {
			return r.flush()
		}
	}
}

// add puts a line in the batch, or runs it now if this side has a part in it.
func (r *runner) add(line []byte) error {
	if !bytes.HasPrefix(line, []byte("table_")) {
		if words := ctlwire.Split(nil, string(line)); isLocal(words) {
			if err := r.flush(); err != nil {
				return err
			}
			return r.runLocal(string(line), words)
		}
	}
	r.queue(line)
	return nil
}

func (r *runner) queue(line []byte) {
	r.batch = append(append(r.batch, line...), '\n')
	r.lines++
}

func (r *runner) flush() error { return r.send(os.Stdout, io.Discard) }

// send has the switch run the batch.
func (r *runner) send(output, data io.Writer) error {
	if r.lines == 0 {
		return nil
	}
	if err := r.peer.WriteJSON(ctlwire.KindScript, r.script); err != nil {
		return lost(err)
	}
	if err := r.peer.Write(ctlwire.KindLines, r.batch); err != nil {
		return lost(err)
	}
	if r.script.Format != ctlwire.Quiet && isTerminal(os.Stdout) {
		r.progress.clear()
	}
	err := answer{output: output, data: data, refusal: r.report}.read(r.peer)
	if err != nil && r.script.Line > 1 {
		err = fmt.Errorf("%w; the lines before %d have run", err, r.script.Line)
	}
	r.script.Line += r.lines
	r.batch, r.lines = r.batch[:0], 0
	r.progress.show(r.script.Line - 1)
	return err
}

func (r *runner) report(refusal ctlwire.Refusal) {
	r.refused++
	r.progress.clear()
	if r.echoRefusals {
		fmt.Println(refusal.Reply)
	}
	if r.interactive {
		warn(refusal.Message)
	} else {
		warn(fmt.Sprintf("%s: line %d: %s", r.name, refusal.Line, refusal.Message))
	}
}
