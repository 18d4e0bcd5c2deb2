package savedstate

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/rights"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate/format1"
	"github.com/bmx-switch/bmx/ctl/internal/spool"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// Save returns the state of the program that which returns, such as d.Program, and of the switch. It
// takes no writer, because controllers' edits wait for it. Equal states have equal checksums.
func Save(d *device.Device, which func() (*device.Objects, error)) (state *spool.Spool, checksum uint64, err error) {
	state = new(spool.Spool)
	w := NewWriter(state)
	err = d.Alone(func() error {
		p, err := which()
		if err != nil {
			return err
		}
		source := NewSource(d, p, w)
		if err := source.Head(); err != nil {
			return err
		}
		return source.Everything()
	})
	if err != nil {
		state.Close()
		return nil, 0, err
	}
	return state, w.Checksum(), nil
}

// Head is the start of a stream.
type Head struct {
	Program []byte            // its JSON, or nil
	Ports   map[uint32]string // as port_add takes them
}

// Head reads what Source.Head sent.
func (r *Reader) Head() (Head, error) {
	var h Head
	err := r.readUpTo(kindPorts, &h)
	return h, err
}

// Put is for Reader.Head.
func (h *Head) Put(kind string, payload []byte) error {
	switch {
	case kind == kindPorts:
		return json.Unmarshal(payload, &h.Ports)
	case kind != kindProgram || len(h.Program) > program.MaxFileSize:
		return fmt.Errorf("no record of the kind %.40q belongs here", kind)
	}
	h.Program = append(h.Program, payload...)
	return nil
}

// File is a saved state of any format, read as far as its head. That of format 1 is empty.
type File struct {
	Head
	// fill reads the rest.
	fill func(*Loader) error
}

// Open starts to read a saved state.
func Open(file io.Reader) (*File, error) {
	in := bufio.NewReaderSize(file, 128<<10)
	if start, _ := in.Peek(len(firstLine)); string(start) != firstLine {
		return openOther(textfile.NewLines(in))
	}
	r, err := NewReader(in)
	if err != nil {
		return nil, err
	}
	f := &File{fill: func(l *Loader) error {
		if err := r.Section(l); err != nil {
			return err
		}
		if _, err := in.Peek(1); !errors.Is(err, io.EOF) {
			return errors.Join(err, errors.New("something follows the end of the saved state; save it again"))
		}
		return nil
	}}
	f.Head, err = r.Head()
	return f, err
}

// bmv2Mark is the first line of bmv2's own files of state.
const bmv2Mark = "06062016_0"

// openOther opens a file of format 1, or says what the file is.
func openOther(lines *textfile.Lines) (*File, error) {
	if !lines.Scan() {
		return nil, errors.Join(lines.Err(), errors.New("the saved state is empty; write one with serialize_state"))
	}
	var h struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
		format1.Header
	}
	switch err := json.Unmarshal([]byte(lines.Text()), &h); {
	case lines.Text() == bmv2Mark:
		return nil, errors.New("this state was saved by bmv2, in its own format; load the entries as commands, and save them again")
	case err != nil || h.Format != "bmx-state":
		return nil, errors.New("this is not a saved state; write one with serialize_state")
	case h.Version == 2:
		return nil, errors.New("the saved state is damaged, as by an editor that changed its line ends; use another copy, or save it again")
	case h.Version != 1:
		return nil, fmt.Errorf("the saved state has version %d, and this bmx reads versions 1 and 2; use the bmx that saved it", h.Version)
	}
	return &File{fill: func(l *Loader) error {
		if l.program == nil {
			return device.ErrNoProgram
		}
		traffic, err := format1.Fill(l.program, h.Header, lines)
		if err == nil {
			l.settings = &switchRecord{Traffic: *traffic}
		}
		return err
	}}, nil
}

// Restore replaces the state of the program that commands address, and of the switch. A switch without a
// program gets the file's. It runs Alone, and fills a fresh copy, so if it fails nothing has changed.
func (f *File) Restore(d *device.Device, o Options) (report Report, err error) {
	err = d.Alone(func() error {
		return d.Rebuild(f.Program, func(p *device.Objects) error {
			loader := NewLoader(p)
			err := f.apply(d, loader, o)
			report = loader.Report()
			return err
		})
	})
	collectSoon()
	return report, err
}

// apply does last what packets see, and only what it can undo before the last step that can fail.
func (f *File) apply(d *device.Device, loader *Loader, o Options) (err error) {
	if err := f.fill(loader); err != nil {
		return err
	}
	if err := o.Check(loader.Report()); err != nil {
		return err
	}
	added := f.addPorts(d, o.Client, &loader.ledger.Report)
	err = o.Check(loader.Report())
	if err == nil && !loader.SetSwitch(d) {
		err = o.Check(loader.Report())
	}
	if err != nil {
		for _, number := range added {
			_ = d.RemovePort(number) // the refusal matters more
		}
	}
	return err
}

// addPorts opens the saved ports that the switch lacks. One that it has, by number or by name, was chosen
// since the save, and stays.
func (f *File) addPorts(d *device.Device, client rights.Client, report *Report) (added []uint32) {
	if d.Config().OpenPort == nil {
		return nil // its packets come from files or from a socket
	}
	present := slices.Collect(maps.Values(d.PortNames()))
	for _, number := range slices.Sorted(maps.Keys(f.Ports)) {
		name := f.Ports[number]
		if d.Engine().Port(number) != nil || slices.ContainsFunc(present, func(other string) bool { return argv.SameLink(name, other) }) {
			continue
		}
		item := Item{Ports, fmt.Sprintf("the switch, %d@%s", number, name), 1}
		if err := d.AddPort(client, number, name, ""); err != nil {
			report.Lost = append(report.Lost, Loss{item, err.Error()})
		} else {
			report.Kept, added = append(report.Kept, item), append(added, number)
		}
	}
	return added
}
