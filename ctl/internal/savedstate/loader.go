package savedstate

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/table"
)

// Loader is a Sink that fills a program which no controller addresses yet. What has no place there goes
// into its report, and only a record that makes no sense is an error.
type Loader struct {
	// CountsFollow says that FinalCounts will come, so the first section's counts are only checked.
	CountsFollow bool

	program  *device.Objects
	ledger   ledger
	settings *switchRecord
	annex    []byte
	slots    map[*table.Table]*slotMap

	// The objects that were named last, whose items may follow.
	profile  *profileLoader
	table    *tableLoader
	register *registerLoader
	counter  *counterLoader
}

// NewLoader returns a loader for a fresh program. With nil, it takes only the state of a switch that had none.
func NewLoader(p *device.Objects) *Loader {
	return &Loader{program: p, ledger: ledger{lines: map[line]int{}}, slots: map[*table.Table]*slotMap{}}
}

// Report says what has become of the first section.
func (l *Loader) Report() Report { return l.ledger.Report }

// Put applies a record.
func (l *Loader) Put(kind string, payload []byte) error {
	if l.table != nil && kind != kindDefault && kind != kindEntries {
		l.table.finish()
		l.table = nil
	}
	switch {
	case kind == kindSwitch:
		return decode(payload, func(r switchRecord) { l.settings = &r })
	case kind == kindEnd:
		l.end()
		return nil
	case l.program == nil:
		return errors.New("it has state of a program, and the switch has none")
	case kind == kindAnnex:
		l.annex = append(l.annex, payload...)
		return nil
	case isBytes(kind):
		return l.putItems(kind, &unpacker{rest: payload})
	}
	return l.putObject(kind, payload)
}

func (l *Loader) putObject(kind string, payload []byte) error {
	switch kind {
	case kindProfile:
		return decode(payload, l.startProfile)
	case kindTable:
		return decode(payload, l.startTable)
	case kindRegister:
		return decode(payload, l.startRegister)
	case kindCounter:
		return decode(payload, l.startCounter)
	case kindMeters:
		return decode(payload, l.meters)
	case kindValueSet:
		return decode(payload, l.valueSet)
	case kindHash:
		return decode(payload, l.hash)
	case kindDigest:
		return decode(payload, l.digest)
	}
	l.ledger.lose(Settings, fmt.Sprintf("the kind %.40q", kind), 1, errors.New("a later release saved them"))
	return nil
}

func (l *Loader) putItems(kind string, u *unpacker) error {
	switch {
	case kind == kindMembers && l.profile != nil:
		l.profile.members(u)
	case kind == kindGroups && l.profile != nil:
		l.profile.groups(u)
	case kind == kindDefault && l.table != nil:
		l.table.setDefault(u)
	case kind == kindEntries && l.table != nil:
		l.table.entries(u)
	case kind == kindCells && l.register != nil:
		l.register.cells(u)
	case kind == kindCounts && l.counter != nil:
		l.counter.counts(u)
	default:
		return fmt.Errorf("no record of the kind %q belongs here", kind)
	}
	return u.err
}

// end closes the report, since later sections only bring newer values of the same things.
func (l *Loader) end() {
	if len(l.annex) > 0 {
		l.program.SetAnnex(l.annex)
	}
	l.annex, l.CountsFollow, l.ledger.closed = nil, false, true
}

// SetSwitch gives a device the settings that outlast programs. If it fails, nothing has changed, and the
// report has one more loss.
func (l *Loader) SetSwitch(d *device.Device) (ok bool) {
	if l.settings == nil {
		return true
	}
	if err := d.TM().Restore(l.settings.Traffic); err != nil {
		l.ledger.Lost = append(l.ledger.Lost, Loss{Item{Settings, "the queues, multicast groups and mirror sessions", 1}, err.Error()})
		return false
	}
	if l.settings.SweepInterval > 0 { // format 1 has none
		d.SetSweepInterval(l.settings.SweepInterval)
	}
	return true
}

func gone(what string) error { return fmt.Errorf("the program has no such %s", what) }
