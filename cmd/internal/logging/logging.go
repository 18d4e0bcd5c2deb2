// Package logging makes the log: plain lines for people, or JSON for programs.
package logging

import (
	"fmt"
	"io"
	"os"

	"github.com/rs/zerolog"
	"golang.org/x/term"

	"github.com/bmx-switch/bmx/internal/printable"
)

var levels = map[string]zerolog.Level{
	"trace": zerolog.TraceLevel, "debug": zerolog.DebugLevel, "info": zerolog.InfoLevel,
	"warn": zerolog.WarnLevel, "error": zerolog.ErrorLevel, "off": zerolog.Disabled,
}

func init() { zerolog.TimeFieldFormat = "2006-01-02T15:04:05.000Z07:00" }

// New returns a logger that writes to w. Plain lines have colour only on a terminal.
func New(w io.Writer, format, level string) (zerolog.Logger, error) {
	least, ok := levels[level]
	if !ok {
		return zerolog.Nop(), fmt.Errorf("%q is not a log level: use trace, debug, info, warn, error or off", level)
	}
	switch format {
	case "json":
	case "plain":
		w = plain(w)
	default:
		return zerolog.Nop(), fmt.Errorf("%q is not a log format: use plain or json", format)
	}
	return zerolog.New(zerolog.SyncWriter(w)).Level(least).With().Timestamp().Logger(), nil
}

func plain(w io.Writer) io.Writer {
	end := w
	if async, ok := w.(*AsyncWriter); ok {
		end = async.w
	}
	file, ok := end.(*os.File)
	return zerolog.ConsoleWriter{
		Out:        w,
		NoColor:    !ok || !term.IsTerminal(int(file.Fd())),
		TimeFormat: "15:04:05.000",
		// zerolog quotes the other fields, but would write the message as it is.
		FormatMessage: func(message any) string {
			text, _ := message.(string)
			return printable.String(text)
		},
	}
}
