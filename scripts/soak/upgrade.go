package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"time"
)

// upgrade reloads a program, and in the rounds that have them, lets a new process take the switch over.
func (w *work) upgrade(s *session, name string) {
	s.run("reload " + w.program(name))
	w.reloads++
	if s.err == nil && w.takingOver {
		s.err = w.takeOver()
		w.takeOvers++
	}
}

// takeOver replaces the switch's process, which must then end cleanly.
func (r *rig) takeOver() error {
	r.replacing.Lock()
	defer r.replacing.Unlock()
	old := r.current.Load()
	next, err := r.spawn(append(r.flags, "--take-over")...)
	if err != nil {
		return err
	}
	r.current.Store(next)
	select {
	case <-old.ended:
		return old.failure()
	case <-next.ended:
		r.current.Store(old)
		return fmt.Errorf("the successor has ended: %w", next.failure())
	case <-time.After(patience):
		return fmt.Errorf("the old switch has not left: %w", old.stop())
	}
}

// pollRegisters swaps the sketch in, and reads and resets one of its rows while it is upgraded. Every row
// counts every packet, so what was read of that row must add up to another row.
func (w *work) pollRegisters(s *session) {
	s.swap("sketch")
	poller, taken := &session{rig: w.rig}, 0
	done := make(chan struct{})
	var polling sync.WaitGroup
	polling.Go(func() {
		for {
			taken += poller.sum("register_read_reset row0")
			w.polls++
			select {
			case <-done:
				return
			case <-time.After(rand.N(20 * time.Millisecond)):
			}
		}
	})
	w.upgrade(s, "sketch")
	close(done)
	polling.Wait()

	// Packets go on, so the other row is read on both sides of the last poll.
	least := s.sum("register_read row1")
	taken += s.sum("register_read_reset row0")
	most := s.sum("register_read row1")
	switch {
	case s.err != nil:
	case poller.err != nil:
		s.err = poller.err
	case taken < least || taken > most:
		s.err = fmt.Errorf("the polls of a register add up to %d packets, and not to between %d and %d", taken, least, most)
	}
}

// sum adds the cells that a command prints.
func (s *session) sum(command string) (total int) {
	_, cells, _ := strings.Cut(s.output(command), "=")
	for cell := range strings.SplitSeq(cells, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(cell))
		if err != nil && s.err == nil {
			s.err = fmt.Errorf("%s: %w", command, err)
		}
		total += n
	}
	return total
}
