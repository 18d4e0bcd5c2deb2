package bmxctl

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/spool"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// This file has the commands that use the user's files or shell. They must not run in the switch,
// which has another working directory, and often more rights.

func isFileCommand(name string) bool {
	return name == ctlwire.LoadProgram || name == ctlwire.SaveProgram || name == ctlwire.SaveState || name == ctlwire.Apply
}

func isLocal(words []string) bool {
	return len(words) == 2 && isFileCommand(words[0]) || len(words) > 2 && words[0] == ctlwire.Apply ||
		len(words) > 0 && slices.Contains([]string{ctlwire.Shell, "EOF", "exit", "quit"}, words[0])
}

func (r *runner) runLocal(line string, words []string) error {
	switch words[0] {
	case ctlwire.LoadProgram:
		return r.upload(line, words[0], words[1])
	case ctlwire.Apply:
		path, _ := ctlwire.ApplyArguments(words[1:])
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
	text, err := textfile.ReadFile(path, program.MaxFileSize)
	if err != nil {
		r.refuseHere(r.script.Line, command, "Error: Not a valid filename", err)
		r.script.Line++
		return nil
	}
	if err := r.peer.Write(ctlwire.KindData, text); err != nil {
		return lost(err)
	}
	r.queue([]byte(line))
	return r.flush()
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
