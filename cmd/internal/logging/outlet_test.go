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

func outletTo(w io.Writer) *logging.Outlet {
	outlet := logging.NewOutlet(w)
	outlet.Resumed = func(w io.Writer, what string) { fmt.Fprintln(w, what) }
	return outlet
}

func TestAStalledReaderHoldsNobodyUpAndLearnsWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		outlet := outletTo(w)
		const lines = 3000
		for range lines {
			fmt.Fprintln(outlet, strings.Repeat("x", 1000))
		}
		outlet.Drain()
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
		outlet := outletTo(d)
		outlet.Failed = func(error) { reports++ }
		for range 5 {
			fmt.Fprintln(outlet, "lost")
		}
		d.full = false
		fmt.Fprintln(outlet, "kept")
		if want := "kept\n5 lines of output were lost: no space left on device\n"; reports != 1 || d.String() != want {
			t.Errorf("%d reports, and %q", reports, d.String())
		}
	})
}
