package logging_test

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/bmx-switch/bmx/cmd/internal/logging"
)

func asyncTo(w io.Writer) *logging.AsyncWriter {
	async := logging.NewAsyncWriter(w)
	async.Resumed = func(w io.Writer, what string) { fmt.Fprintln(w, what) }
	return async
}

func TestAStalledReaderHoldsNobodyUpAndLearnsWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		async := asyncTo(w)
		const lines = 3000
		for range lines {
			fmt.Fprintln(async, strings.Repeat("x", 1000))
		}
		async.Drain()
		kept, lost := 0, 0
		for scanner := bufio.NewScanner(r); lost == 0 && scanner.Scan(); {
			if _, err := fmt.Sscanf(scanner.Text(), "%d lines of output were lost: nobody read them", &lost); err != nil {
				kept++
			}
		}
		if kept+lost != lines || kept < 1000 {
			t.Errorf("%d lines came and %d were lost", kept, lost)
		}
	})
}

type disk struct {
	strings.Builder
	full bool
}

func (d *disk) Write(p []byte) (int, error) {
	if d.full {
		return 0, syscall.ENOSPC
	}
	return d.Builder.Write(p)
}

func TestAFullDiskIsReportedOnceAndItsLossCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, reports := &disk{full: true}, 0
		async := asyncTo(d)
		async.Failed = func(error) { reports++ }
		for range 5 {
			fmt.Fprintln(async, "lost")
		}
		d.full = false
		fmt.Fprintln(async, "kept")
		if want := "kept\n5 lines of output were lost: no space left on device\n"; reports != 1 || d.String() != want {
			t.Errorf("%d reports, and %q", reports, d.String())
		}
	})
}
