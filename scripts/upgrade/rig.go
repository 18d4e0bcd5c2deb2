package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
)

// rig is the router example between two hosts.
type rig struct {
	ctx            context.Context
	binary, folder string
	flags          []string
	lab            *lab.Lab
	h1, h2         *lab.Host
	process        *exec.Cmd
	pauses         []float64 // in milliseconds, as each successor logged it
}

func newRig(ctx context.Context, routes int, binary string, flags []string) (*rig, error) {
	r := &rig{ctx: ctx, flags: flags}
	if err := r.build(routes, binary); err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func (r *rig) build(routes int, binary string) (err error) {
	if r.binary, err = filepath.Abs(binary); err != nil {
		return err
	}
	if r.lab, err = lab.New(); err != nil {
		return err
	}
	if r.h1, r.h2, err = r.lab.RouterHosts(lab.Wire{}); err != nil {
		return err
	}
	if r.folder, err = os.MkdirTemp("", "bmx-upgrade"); err != nil {
		return err
	}
	program, err := examples.Programs.ReadFile("router/router.json")
	err = errors.Join(err, os.WriteFile(filepath.Join(r.folder, "router.json"), program, 0o600),
		os.WriteFile(filepath.Join(r.folder, "commands.txt"), commands(routes), 0o600))
	if err != nil {
		return err
	}
	r.process, err = r.start("--commands", "commands.txt")
	return err
}

// commands returns the hosts' entries, and routes that no packet takes, in random order. As on the
// Internet, most are /24s and the rest are a little shorter.
func commands(routes int) []byte {
	var text bytes.Buffer
	for n := 1; n <= 2; n++ {
		fmt.Fprintf(&text, "table_add routes via 10.0.%d.0/24 => %d\n", n, n)
		fmt.Fprintf(&text, "table_add next_hops forward %d => %d 02:00:00:00:%02d:fe 02:00:00:00:00:%02d\n", n, n, n, n)
	}
	random, seen := rand.New(rand.NewPCG(1, 1)), map[netip.Prefix]bool{}
	for len(seen) < routes {
		addr := netip.AddrFrom4([4]byte{byte(11 + random.IntN(200)), byte(random.Uint32()), byte(random.Uint32())})
		prefix := netip.PrefixFrom(addr, min(24, 19+random.IntN(13))).Masked()
		if !seen[prefix] {
			seen[prefix] = true
			fmt.Fprintf(&text, "table_add routes via %s => %d\n", prefix, 3+random.IntN(64))
		}
	}
	return text.Bytes()
}

// start returns a switch that is ready.
func (r *rig) start(flags ...string) (*exec.Cmd, error) {
	args := []string{"run", "router.json", "-i", "1@p1", "-i", "2@p2", "--socket", "socket"}
	process := exec.CommandContext(r.ctx, r.binary, slices.Concat(args, flags, r.flags)...)
	process.Dir = r.folder
	log, err := process.StderrPipe()
	if err == nil {
		err = r.lab.Switch.Start(process)
	}
	if err != nil {
		return nil, err
	}
	var said strings.Builder
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if _, text, found := strings.Cut(lines.Text(), " pause="); found {
			pause, _ := time.ParseDuration(strings.Trim(text, `"`)) // the switch wrote it
			r.pauses = append(r.pauses, 1e3*pause.Seconds())
		}
		if strings.Contains(lines.Text(), " ready ") {
			go io.Copy(io.Discard, log) //nolint:errcheck // it ends with the process
			return process, nil
		}
		fmt.Fprintln(&said, lines.Text())
	}
	return nil, fmt.Errorf("the switch did not start (%w):\n%s", process.Wait(), &said)
}

func (r *rig) takeOver() error {
	next, err := r.start("--take-over")
	if err != nil {
		return err
	}
	old := r.process
	r.process = next
	return old.Wait()
}

// control runs the bmxctl that lies beside the switch's binary.
func (r *rig) control(args ...string) (*os.ProcessState, error) {
	client := exec.CommandContext(r.ctx, r.binary+"ctl", append(args, "--socket", "socket")...)
	client.Dir = r.folder
	if output, err := client.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("bmxctl %s: %w\n%s", args[0], err, output)
	}
	return client.ProcessState, nil
}

type usage struct {
	processor      time.Duration
	resident, peak int // bytes; the peak is since the last call
}

// usage gives zeros for a switch that has ended, which the next command then finds out.
func (r *rig) usage() (u usage) {
	const tick = 10 * time.Millisecond
	proc := fmt.Sprintf("/proc/%d/", r.process.Process.Pid)
	number := func(file, after string, field int) int {
		text, _ := os.ReadFile(proc + file)
		_, rest, _ := strings.Cut(string(text), after)
		if fields := strings.Fields(rest); field < len(fields) {
			n, _ := strconv.Atoi(fields[field])
			return n
		}
		return 0
	}
	u.processor = tick * time.Duration(number("stat", ") ", 11)+number("stat", ") ", 12))
	u.resident, u.peak = number("status", "VmRSS:", 0)<<10, number("status", "VmHWM:", 0)<<10
	_ = os.WriteFile(proc+"clear_refs", []byte("5"), 0) // starts the peak anew
	return u
}

func (r *rig) close() (err error) {
	if r.process != nil {
		_ = r.process.Process.Signal(syscall.SIGTERM) // if it has ended, Wait says why
		err = r.process.Wait()
	}
	if r.lab != nil {
		err = errors.Join(err, r.lab.Close(), os.RemoveAll(r.folder))
	}
	return err
}
