package bmxctl

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/spool"
	"github.com/bmx-switch/bmx/internal/p4c"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// This file has the commands that use the user's files or shell. They must not run in the switch,
// which has another working directory, and often more rights.

func isLocal(words []string) bool {
	takesFlags := []string{ctlwire.Apply, ctlwire.Reload, ctlwire.RestoreState}
	return len(words) == 2 && ctlwire.TakesFile(words[0]) || len(words) > 2 && slices.Contains(takesFlags, words[0]) ||
		len(words) > 0 && slices.Contains([]string{ctlwire.Shell, "EOF", "exit", "quit"}, words[0])
}

func (r *runner) runLocal(line string, words []string) error {
	switch words[0] {
	case ctlwire.LoadProgram:
		return r.upload(line, words[0], words[1])
	case ctlwire.Apply, ctlwire.Reload, ctlwire.RestoreState:
		path, _ := ctlwire.FileArguments(words[1:], ctlwire.DryRun, ctlwire.AllowLoss)
		return r.upload(line, words[0], path)
	case ctlwire.SaveProgram, ctlwire.SaveState:
		return r.download(line, words[0], words[1])
	case ctlwire.Shell:
		return r.shell(line)
	}
	r.left = true
	return nil
}

func (r *runner) upload(line, command, path string) error {
	file, err := openUpload(command, path)
	if err != nil {
		r.refuseHere(r.script.Line, command, "Error: Not a valid filename", err)
		r.script.Line++
		return nil
	}
	defer file.Close()
	if _, err := io.Copy(r.peer.Writer(ctlwire.KindData), file); err != nil {
		if _, reading := errors.AsType[*fs.PathError](err); reading {
			return err
		}
		return lost(err)
	}
	r.queue([]byte(line))
	return r.flush()
}

// openUpload returns what a command sends for a file. A saved state may be large, and goes byte for byte.
func openUpload(command, path string) (io.ReadCloser, error) {
	switch {
	case command == ctlwire.RestoreState:
		return os.Open(path)
	case command == ctlwire.Reload && p4c.IsSource(path):
		p, err := p4c.Load(context.Background(), path, warn)
		if err != nil {
			return nil, err
		}
		return io.NopCloser(bytes.NewReader(p.JSON)), nil
	}
	text, err := textfile.ReadFile(path, program.MaxFileSize)
	return io.NopCloser(bytes.NewReader(text)), err
}

func (r *runner) download(line, command, path string) error {
	var reply bytes.Buffer
	var contents spool.Spool
	defer contents.Close()
	number, refused := r.script.Line, r.refused
	r.queue([]byte(line))
	if err := r.send(&reply, &contents); err != nil {
		return err
	}
	if r.refused == refused {
		err := atomicfile.Write(path, func(w io.Writer) error {
			_, err := io.Copy(w, contents.Reader())
			return err
		})
		if err != nil {
			r.refuseHere(number, command, "Error: "+err.Error(), err)
			return nil
		}
	}
	_, err := reply.WriteTo(os.Stdout)
	return err
}

func (r *runner) shell(line string) error {
	text, bang := strings.CutPrefix(strings.TrimSpace(line), "!")
	if !bang {
		_, text = ctlwire.NextWord(line)
	}
	number := r.script.Line
	r.script.Line++
	command := exec.Command("/bin/sh", "-c", text)
	command.Stderr = os.Stderr
	output, err := command.Output()
	// As in bmv2, the command's own exit status counts for nothing.
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		r.refuseHere(number, ctlwire.Shell, "Error: "+err.Error(), err)
		return nil
	}
	switch r.script.Format {
	case ctlwire.JSON:
		return printJSON(ctlwire.Reply[any]{Line: number, Command: ctlwire.Shell, OK: true, Result: string(output)})
	case ctlwire.Text:
		fmt.Printf("%s\n%s", output, r.script.Prompt)
	}
	return nil
}

// refuseHere reports a failure on this side just as one of the switch's.
func (r *runner) refuseHere(line int, command, reply string, err error) {
	message := command + ": " + err.Error()
	if r.script.Format == ctlwire.JSON {
		_ = printJSON(ctlwire.Reply[any]{Line: line, Command: command, Error: message}) // standard error has it too
	}
	r.report(ctlwire.Refusal{Line: line, Reply: reply, Message: message})
	fmt.Print(r.script.Prompt)
}

func printJSON(value any) error {
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
