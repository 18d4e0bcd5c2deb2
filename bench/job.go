package bench

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/bench/internal/craft"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/p4c"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/textfile"
)

const (
	defaultFlows = 4096
	maxFlows     = 1 << 20
	// maxMadeBytes bounds the packets made for one size.
	maxMadeBytes    = 2 << 30
	maxCommandsSize = 2 << 30
	// Packets are repeated in random order until a loop has this many, or this many bytes.
	loopPackets = 1 << 16
	loopBytes   = 8 << 20
)

// Job is a program with its entries and packets. Its strings are paths.
type Job struct {
	// Program is JSON, or a .p4 file for the p4c on the PATH.
	Program  string
	Commands string
	// State is a saved state, which is restored before any commands run.
	State string
	// Script is an STF file, whose commands are run and whose packets are used.
	Script string
	// Capture is a pcap file. With neither it nor Script, packets are made.
	Capture string
	// Port is where the capture's packets enter, and made ones unless the program asks for another.
	Port uint32
	// Flows is the number of different packets to make for each of Sizes.
	Flows int
	Sizes []int
	Seed  uint64
}

// ProgramError is a Job's program that does not load.
type ProgramError struct{ error }

// Unwrap returns the cause.
func (e ProgramError) Unwrap() error { return e.error }

// offering is one set of packets.
type offering struct {
	name     string
	distinct traffic.Set
	packets  traffic.Set // the loop, in which those may come many times
}

// read returns the job's program and commands, and the packets that its files hold, if any.
func (j Job) read(ctx context.Context, warn func(line string)) (s rig.Subject, given *offering, err error) {
	if j.Program != "" {
		if s.Program, err = p4c.Load(ctx, j.Program, warn); err != nil {
			return s, nil, ProgramError{err}
		}
	}
	s.State, s.Name = j.State, cmp.Or(j.Script, j.Commands)
	if s.Name != "" {
		if s.Commands, err = textfile.ReadFile(s.Name, maxCommandsSize); err != nil {
			return s, nil, fmt.Errorf("%w; name a file of commands such as table_add", err)
		}
	}
	if j.Script != "" {
		var packets traffic.Set
		if s.Commands, packets, err = splitScript(j.Script, s.Commands); err != nil {
			return s, nil, err
		}
		if packets.Len() > 0 {
			given = &offering{"script", packets, j.loop(packets)}
		}
	}
	if j.Capture != "" {
		packets, err := traffic.ReadCapture(j.Capture, j.Port, warn)
		return s, &offering{"capture", packets, packets}, err
	}
	return s, given, nil
}

// splitScript takes the packets out of an STF script. The commands keep their line numbers.
func splitScript(name string, text []byte) (commands []byte, packets traffic.Set, err error) {
	packets = traffic.Set{}
	for i, line := range bytes.Split(text, []byte("\n")) {
		statement, _, _ := strings.Cut(string(line), "#")
		words := append(strings.Fields(statement), "", "")
		switch strings.ToLower(words[0]) {
		case "packet":
			port, badPort := strconv.ParseUint(words[1], 10, 32)
			data, badData := hex.DecodeString(strings.Join(words[2:], ""))
			if badPort != nil || badData != nil || len(data) > packet.MaxLen {
				return nil, nil, fmt.Errorf("%s: line %d: write a packet as \"packet PORT HEX\", with up to %d whole bytes", name, i+1, packet.MaxLen)
			}
			packets.Add(uint32(port), data)
		case "expect", "no_packet", "wait", "check_counter":
		default:
			commands = append(commands, statement...)
		}
		commands = append(commands, '\n')
	}
	return commands, packets, nil
}

func (j Job) loop(packets traffic.Set) traffic.Set {
	return packets.Shuffled(min(loopPackets, int(loopBytes/max(1, packets.MeanLength()))), rand.New(rand.NewPCG(j.Seed, 1)))
}

func (j Job) flows() int { return cmp.Or(j.Flows, defaultFlows) }

// check holds the number of flows and the sizes against their limits.
func (j Job) check(smallest, largest int) error {
	if j.Flows < 0 || j.Flows > maxFlows {
		return fmt.Errorf("%d flows cannot be made; ask for 1 to %d", j.Flows, maxFlows)
	}
	for _, size := range j.Sizes {
		if size < smallest || size > largest {
			return fmt.Errorf("a size of %d bytes cannot be made; ask for %d to %d", size, smallest, largest)
		}
		if size*j.flows() > maxMadeBytes {
			return fmt.Errorf("%d flows of %d bytes take more than %d GiB; ask for fewer", j.flows(), size, maxMadeBytes>>30)
		}
	}
	return nil
}

// makePackets has packets made for the program that the switch runs.
func (b *Bench) makePackets(ctx context.Context, sw *rig.Switch, j Job, o craft.Order) (traffic.Set, error) {
	b.say("making %d flows of %d bytes", j.flows(), o.Size)
	o.Flows, o.Port, o.Seed = j.flows(), j.Port, j.Seed
	return craft.Packets(ctx, sw.Engine.Program().Instance(), o)
}

// blame turns the error of a program that does not compile into a ProgramError.
func (j Job) blame(err error) error {
	if _, ok := errors.AsType[rig.CompileError](err); ok {
		return ProgramError{fmt.Errorf("%s: %w", j.Program, err)}
	}
	return err
}
