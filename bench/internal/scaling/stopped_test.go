package scaling

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/extern"
)

// A process cannot stop one of its own threads. So the switch and its controller run in a child, which
// shares a page with the test, and the test stops the controller's thread as a debugger would.

const pageVariable = "BMX_TEST_PAGE"

type sharedPage struct {
	thread   atomic.Uint64
	received [2]atomic.Uint64 // by each of two switches
	anchor   atomic.Uint64    // where the child has one function, for a binary that is loaded anywhere
}

func mapPage(path string) *sharedPage {
	file := must(os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600))
	defer file.Close()
	must(0, file.Truncate(4096))
	return (*sharedPage)(unsafe.Pointer(&must(unix.Mmap(int(file.Fd()), 0, 4096, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))[0]))
}

func anchor() uint64 {
	pc, _, _, _ := runtime.Caller(0)
	return uint64(pc)
}

// control runs in the child until it is killed.
func control(t *testing.T, page *sharedPage) {
	b := newBed(t, makeWorkload("sketch", 4096), 2)
	registers := b.engine.Program().Instance().Registers
	metered := newBed(t, makeWorkload("metered", 4096), 2)
	state := metered.engine.Program().Instance()
	// A collection stops every thread of a Go process and waits for each, whatever it is doing.
	debug.SetGCPercent(-1)
	runtime.SetCPUProfileRate(1000) // its signals catch the thread wherever it is at work
	runtime.LockOSThread()
	rates := []extern.Rate{{PerMicrosecond: 1e5, Burst: 1e9}, {PerMicrosecond: 1e5, Burst: 1e9}}
	b.sources[0].received, metered.sources[0].received = &page.received[0], &page.received[1]
	b.start(1)
	metered.start(1)
	page.anchor.Store(anchor())
	page.thread.Store(uint64(unix.Gettid()))
	for deadline := time.Now().Add(5 * time.Minute); time.Now().Before(deadline); {
		for range registers[0].Scan(true) {
		}
		must(registers[1].Read(7))
		must(0, registers[2].Write(7, nil))
		state.Counters[0].Reset()
		must(0, state.Meters[0].Set(7, rates))
		must(state.Meters[0].Rates(7))
	}
}

// nextStop waits until a signal has stopped a traced thread, and returns the function that it is in.
func nextStop(page *sharedPage, thread int) (function string, signal unix.Signal) {
	var status unix.WaitStatus
	err := error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Wait4(thread, &status, unix.WALL, nil)
	}
	var registers unix.PtraceRegs
	must(0, errors.Join(err, unix.PtraceGetRegs(thread, &registers)))
	return runtime.FuncForPC(uintptr(registers.PC() - page.anchor.Load() + anchor())).Name(), status.StopSignal()
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(50 * time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func TestForwardingGoesOnWhileTheControllersThreadIsStopped(t *testing.T) {
	if path := os.Getenv(pageVariable); path != "" {
		control(t, mapPage(path))
		return
	}
	path := filepath.Join(t.TempDir(), "page")
	page, child := mapPage(path), exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
	child.Env, child.Stderr = append(os.Environ(), pageVariable+"="+path, "GOMAXPROCS=8"), os.Stderr
	must(0, child.Start())
	t.Cleanup(func() {
		_ = child.Process.Kill()
		_ = child.Wait() // it was killed
	})
	await(t, "the child's controller", func() bool { return page.thread.Load() != 0 })
	thread := int(page.thread.Load())
	runtime.LockOSThread() // only the thread that traces another may resume it
	defer runtime.UnlockOSThread()
	if err := unix.PtraceSeize(thread); err != nil {
		t.Skipf("this process may not trace its child: %v", err)
	}
	defer func() { _ = unix.PtraceDetach(thread) }() // it is stopped, unless the child has died

	for stops := 0; ; {
		function, signal := nextStop(page, thread)
		// Inside Go's runtime the thread may hold the scheduler's lock, which is no lock of the switch.
		if strings.Contains(function, "bmx/internal/") {
			stops++
			for i := range page.received {
				before := page.received[i].Load()
				await(t, "packets, with the controller stopped in "+function, func() bool { return page.received[i].Load() > before+1000 })
			}
		}
		if stops == 5 {
			return
		}
		must(0, unix.PtraceCont(thread, int(signal)))
	}
}
