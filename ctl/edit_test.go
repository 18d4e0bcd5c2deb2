package ctl_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/command"
	"github.com/bmx-switch/bmx/ctl/internal/device"
)

// A command that ran outside an edit would still run on a switch that has been taken over.
func TestEveryCommandIsAnEdit(t *testing.T) {
	s := start(t, example("l2"))
	must(t, (*device.Device)(s.Switch).Retire(func() error { return nil }))
	for _, topic := range command.Topics() {
		for _, c := range topic.Commands {
			refused := false
			for words := 0; words < 10 && !refused; words++ {
				_, err := s.Run(c.Name + strings.Repeat(" 0", words))
				refused = errors.Is(err, device.ErrTakenOver)
			}
			if !refused {
				t.Errorf("%s ran outside an edit", c.Name)
			}
		}
	}
}
