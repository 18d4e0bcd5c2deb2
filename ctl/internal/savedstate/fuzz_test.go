package savedstate

import (
	"bufio"
	"bytes"
	"os"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

type record struct {
	kind    string
	payload []byte
}

type recording []record

func (r *recording) Put(kind string, payload []byte) error {
	*r = append(*r, record{kind, bytes.Clone(payload)})
	return nil
}

// A checksum shows only that a file is as its writer left it. Whatever the records say, they must not
// crash the switch, and what was loaded from them must be a state that can be saved.
func FuzzRecords(f *testing.F) {
	must := func(err error) {
		if err != nil {
			f.Fatal(err)
		}
	}
	file, err := os.ReadFile("../../testdata/fit/first.v2.state")
	must(err)
	grown, err := os.ReadFile("../../testdata/fit/grown.json")
	must(err)
	r, err := NewReader(bufio.NewReader(bytes.NewReader(file)))
	must(err)
	_, err = r.Head()
	must(err)
	var records recording
	must(r.Section(&records))
	for i, r := range records {
		f.Add(i, r.payload)
	}
	sw, err := engine.New(engine.Config{Mode: engine.Synchronous, Architectures: []engine.Architecture{v1model.New(v1model.Config{})}})
	must(err)
	defer sw.Close()
	d := device.New(sw, device.Config{})
	defer d.Close()

	f.Fuzz(func(t *testing.T, changed int, payload []byte) {
		p, err := d.Prepare(grown)
		if err != nil {
			t.Fatal(err)
		}
		defer p.Discard()
		loader := NewLoader(p)
		for i, r := range records {
			if i == changed {
				r.payload = payload
			}
			if loader.Put(r.kind, r.payload) != nil {
				return
			}
		}
		again, err := d.Prepare(grown)
		if err != nil {
			t.Fatal(err)
		}
		defer again.Discard()
		loader = NewLoader(again)
		if err := NewSource(d, p, loader).Everything(); err != nil || len(loader.Report().Lost) > 0 {
			t.Errorf("the state does not fit its own program: %v, %v", err, loader.Report().Losses())
		}
	})
}
