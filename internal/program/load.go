package program

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/big"
	"syscall"

	"github.com/bmx-switch/bmx/internal/textfile"
)

// LoadFile loads the program in a file. Its errors start with the path.
func LoadFile(path string) (*Model, error) {
	text, err := textfile.ReadFile(path, MaxFileSize)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w; give the path of the .json file that p4c wrote", path, errors.Unwrap(err))
	case errors.Is(err, syscall.EISDIR):
		return nil, fmt.Errorf("%s: this is a directory; give the .json file that p4c wrote", path)
	case err != nil:
		return nil, err
	}
	p, err := Load(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// Load reads and checks bmv2 JSON, in any encoding that textfile knows. It keeps no reference to
// data. An error is one line, with the JSON path, the P4 source position if there is one, and the cause.
func Load(data []byte) (p *Model, err error) {
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("the program is too large: the limit is %d MiB", MaxFileSize>>20)
	}
	tree, text, err := parse(textfile.Decode(data))
	if err != nil {
		return nil, err
	}
	root := value{raw: tree}
	if err := notProgram(root); err != nil {
		return nil, err
	}
	defer func() {
		switch r := recover().(type) {
		case nil:
		case refusal:
			p, err = nil, r.err
		default:
			panic(r)
		}
	}()
	l := newLoader(text)
	l.read(root)
	return l.Model, nil
}

// loader is a Model under construction, with the indexes that keep loading linear.
type loader struct {
	*Model
	headerTypes  catalog[*HeaderType]
	headers      catalog[*Header]
	unionTypes   catalog[*unionType]
	unions       catalog[*Union]
	headerStacks catalog[*Stack]
	unionStacks  catalog[*Stack]
	valueSets    catalog[*ValueSet]
	calculations catalog[*Calculation]
	counters     catalog[*Counter]
	meters       catalog[*Meter]
	registers    catalog[*Register]
	externs      catalog[*Extern]
	actions      catalog[*Action]
	profiles     catalog[*Profile]
	tables       catalog[*Table]

	typeOfUnion map[*Union]*unionType
	errorCodes  map[uint64]bool
	negatives   map[paramRef]*big.Int
	arrayMemory int
	headerBytes int
	fields      int // of all headers
}

func newLoader(text []byte) *loader {
	return &loader{
		Model: &Model{
			JSON:    text,
			Aliases: map[string]FieldRef{},
			Errors:  map[string]uint64{},
			Enums:   map[string]map[string]uint64{},
		},
		headerTypes:  catalog[*HeaderType]{kind: "header type"},
		headers:      catalog[*Header]{kind: "header"},
		unionTypes:   catalog[*unionType]{kind: "union type", sharedNames: true, sharedIDs: true},
		unions:       catalog[*Union]{kind: "header union"},
		headerStacks: catalog[*Stack]{kind: "header stack"},
		unionStacks:  catalog[*Stack]{kind: "union stack", sharedIDs: true},
		valueSets:    catalog[*ValueSet]{kind: "value set"},
		calculations: catalog[*Calculation]{kind: "calculation"},
		counters:     catalog[*Counter]{kind: "counter array"},
		meters:       catalog[*Meter]{kind: "meter array"},
		registers:    catalog[*Register]{kind: "register array"},
		externs:      catalog[*Extern]{kind: "extern instance"},
		actions:      catalog[*Action]{kind: "action", sharedNames: true},
		profiles:     catalog[*Profile]{kind: "action profile", sharedIDs: true},
		tables:       catalog[*Table]{kind: "table", sharedIDs: true},
		typeOfUnion:  map[*Union]*unionType{},
		negatives:    map[paramRef]*big.Int{},
		errorCodes:   map[uint64]bool{},
	}
}

// read takes the sections in an order where each refers only to earlier ones.
func (l *loader) read(root value) {
	checkVersion(root.get("__meta__"))
	l.Name = root.get("program").textOr("")
	l.readEnums(root.get("enums"))
	l.readErrors(root.get("errors"))

	l.readHeaderTypes(root.get("header_types"))
	l.readUnionTypes(root.get("header_union_types"))
	misfiled := l.readHeaders(root.get("headers"))
	l.readHeaderStacks(root.get("header_stacks"))
	l.readUnions(root.get("header_unions"))
	for _, v := range misfiled {
		l.addUnion(v)
	}
	l.readUnionStacks(root.get("header_union_stacks"))
	l.readAliases(root.get("field_aliases"))
	if l.isPSA() {
		l.declareLocals(root)
		l.explainPSA()
	}

	l.readCounters(root.get("counter_arrays"))
	l.readMeters(root.get("meter_arrays"))
	l.readRegisters(root.get("register_arrays"))
	l.readCalculations(root.get("calculations"))
	l.readExterns(root.get("extern_instances"))
	l.LearnLists = l.fieldLists(root.get("learn_lists"), "learn list")
	l.FieldLists = l.fieldLists(root.get("field_lists"), "field list")

	l.readValueSets(root.get("parse_vsets"))
	l.readParsers(root.get("parsers"))
	l.readDeparsers(root.get("deparsers"))
	l.readChecksums(root.get("checksums"))

	l.readActions(root.get("actions"))
	l.readControls(root.get("pipelines"))
	l.restoreSigns()
	l.bindCounters(root.get("counter_arrays"))
	l.warnOfLostProfiles()
}

func checkVersion(meta value) {
	if !meta.has("version") {
		return
	}
	version := meta.get("version").tuple(2)
	major, minor := version.at(0).integer(), version.at(1).integer()
	if major != majorVersion || minor > minorVersion {
		version.refuse("the format's version is %d.%d, but bmx reads %d.0 to %d.%d; use a p4c that writes one of those",
			major, minor, majorVersion, majorVersion, minorVersion)
	}
}

func (l *loader) readEnums(list value) {
	for _, v := range list.items() {
		name := v.get("name").text()
		if l.Enums[name] != nil {
			v.refuse("another enum is already named %s", quote(name))
		}
		l.Enums[name] = map[string]uint64{}
		for _, entry := range v.get("entries").items() {
			l.Enums[name][entry.at(0).text()] = uint64(entry.at(1).integer())
		}
	}
}

// readErrors numbers the core errors that the JSON lacks as bmv2 does: after the highest.
func (l *loader) readErrors(list value) {
	var next uint64
	for _, v := range list.items() {
		name, code := v.at(0).text(), uint64(v.at(1).upTo(math.MaxInt32, "the error's code"))
		if _, taken := l.Errors[name]; taken || l.errorCodes[code] {
			v.refuse("another error already has the name %s or the code %d", quote(name), code)
		}
		l.Errors[name], l.errorCodes[code] = code, true
		next = max(next, code+1)
	}
	for _, name := range []string{"NoError", "PacketTooShort", "NoMatch", "StackOutOfBounds",
		"HeaderTooShort", "ParserTimeout", "ParserInvalidArgument"} {
		if _, ok := l.Errors[name]; !ok {
			l.Errors[name], l.errorCodes[next] = next, true
			next++
		}
	}
}
