package pcapfile

import (
	"context"
	"errors"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/pcapread"
)

// source is an input file and the packet that is next in it.
type source struct {
	reader *pcapread.Reader
	next   engine.Frame
	at     time.Time
}

// Play sends the ports' input files into the switch, merged by timestamp and as fast as it takes them.
// It returns at the end of the last file.
func Play(ctx context.Context, sw *engine.Switch, ports map[uint32]*Port) error {
	var sources []*source
	for _, number := range slices.Sorted(maps.Keys(ports)) {
		file, err := os.Open(ports[number].in)
		if err != nil {
			return err
		}
		defer file.Close()
		defer context.AfterFunc(ctx, func() { _ = file.Close() })() // ends a read from a pipe
		reader, err := pcapread.New(file.Name(), file, ports[number].warning)
		if err != nil {
			return errors.Join(ctx.Err(), err)
		}
		sources = append(sources, &source{reader: reader, next: engine.Frame{Port: number}})
	}
	for unread := slices.Clone(sources); ; {
		for _, s := range unread {
			if err := s.advance(); errors.Is(err, io.EOF) {
				sources = slices.DeleteFunc(sources, func(other *source) bool { return other == s })
			} else if err != nil {
				return errors.Join(ctx.Err(), err)
			}
		}
		if len(sources) == 0 {
			return nil
		}
		first := slices.MinFunc(sources, func(a, b *source) int { return a.at.Compare(b.at) })
		if err := sw.Post(ctx, first.next); err != nil {
			return err
		}
		unread = append(unread[:0], first)
	}
}

func (s *source) advance() (err error) {
	s.next.Data, s.at, err = s.reader.Next()
	return err
}
