//go:build amd64 && !race

package cmd_test

import (
	"debug/elf"
	"debug/gosym"
	"encoding/binary"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
)

// The packet path is what a worker's round calls, together with every function that is given lanes or a
// worker's frames, since those are called through closures and interfaces. This test follows the calls in
// its own machine code, which has all of bmx in it, so it sees what the compiler really allocates.

const module = "github.com/bmx-switch/bmx/"

var (
	packetParameter = regexp.MustCompile(`^(lane\.Mask|lane\.List|\*packet\.Cache)$`)

	// otherRoots run on workers too.
	otherRoots = regexp.MustCompile(`^engine\.\(\*worker\)\.round$|^internal/hash\..*\.Sum$|` +
		`^internal/extern\.\(\*(Register|Meter)\)\.(copyOut|subtract|fill|store)$`)

	// forbidden allocates or waits. An append is allowed: workers append only to slices that they keep.
	forbidden = regexp.MustCompile(`^runtime\.(newobject|mallocgc|makeslice|makemap|mapassign|convT|concat|slicebytetostring$|` +
		`stringtoslicebyte|newproc|chansend1|chanrecv[12]|selectgo)|^(internal/)?sync\.(\(\*(Mutex|RWMutex|Once|WaitGroup|Cond)\)\.` +
		`(R?Lock|lockSlow|doSlow|Wait)$|runtime_Semacquire)|^time\.Sleep$|^fmt\.`)

	// allowed is the functions that may, with the reasons.
	allowed = regexp.MustCompile(strings.Join([]string{
		// It runs only for a packet that is being traced.
		`^engine\..*\.(trace[A-Z]\w*|ingressTraced)$|^engine\.\(\*Trace\)|\.note\.func\d+$`,
		// It takes from a channel only what is there.
		`^engine\.\(\*(worker\)\.takePosted|memoryEndpoint\)\.Receive)$`,
		// A port's queues are made when its first packet comes.
		`^tm\.\(\*TM\)\.open$`,
		// It makes its list once.
		`^tm\.\(\*Batch\)\.Reset$`,
		// The port is a file.
		`^engine/pcapfile\.`,
		// It sends once, to a channel with room.
		`^internal/port/memif\.\(\*session\)\.fail$`,
		// It allocates only for an unusual error.
		`^golang.org/x/sys/unix\.`,
		// It is given a cache to keep, before any packet.
		`^jit\.\(\*Code\)\.NewBatch$|/run\.NewState$`,
	}, "|"))
)

// executable is the functions of this test's binary.
type executable struct {
	*gosym.Table
	text  []byte
	start uint64
	moved uintptr // from an address in the file to that in this process
}

func readExecutable(t *testing.T) executable {
	file, err := elf.Open(os.Args[0])
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	x := executable{start: file.Section(".text").Addr}
	lines, err := file.Section(".gopclntab").Data()
	if err == nil {
		x.text, err = file.Section(".text").Data()
	}
	if err == nil {
		x.Table, err = gosym.NewTable(nil, gosym.NewLineTable(lines, x.start))
	}
	if err != nil {
		t.Fatal(err)
	}
	here, _, _, _ := runtime.Caller(0)
	x.moved = runtime.FuncForPC(here).Entry() - uintptr(x.LookupFunc(module+"cmd_test.readExecutable").Entry)
	return x
}

// callees finds calls and jumps by their opcodes. Other bytes hardly ever give the very start of a function.
// It leaves out those of allowed functions that were inlined.
func (x executable) callees(f *gosym.Func) (callees []*gosym.Func) {
	const call, jump, size = 0xe8, 0xe9, 5
	for pc := f.Entry; pc+size <= f.End; pc++ {
		if code := x.text[pc-x.start:]; code[0] == call || code[0] == jump {
			target := pc + size + uint64(int32(binary.LittleEndian.Uint32(code[1:])))
			if callee := x.PCToFunc(target); callee != nil && callee.Entry == target && !allowed.MatchString(x.sourceAt(pc)) {
				callees = append(callees, callee)
			}
		}
	}
	return callees
}

// sourceAt returns the function whose source an instruction comes from.
func (x executable) sourceAt(pc uint64) string {
	return strings.TrimPrefix(runtime.FuncForPC(uintptr(pc)+x.moved).Name(), module)
}

func shortName(f *gosym.Func) string { return strings.TrimPrefix(f.Name, module) }

// violations returns a chain of calls for each function that calls a forbidden one.
func (x executable) violations(roots []*gosym.Func) (chains []string, reached int) {
	chainTo := map[*gosym.Func]string{}
	for _, root := range roots {
		chainTo[root] = shortName(root)
	}
	for queue := slices.Clone(roots); len(queue) > 0; queue = queue[1:] {
		caller := queue[0]
		if allowed.MatchString(shortName(caller)) {
			continue
		}
		for _, callee := range x.callees(caller) {
			chain := chainTo[caller] + " -> " + shortName(callee)
			switch {
			case forbidden.MatchString(callee.Name):
				chains = append(chains, chain)
			case chainTo[callee] == "" && !strings.HasPrefix(callee.Name, "runtime.") && !strings.HasPrefix(callee.Name, "internal/runtime/"):
				chainTo[callee], queue = chain, append(queue, callee)
			}
		}
	}
	slices.Sort(chains)
	return slices.Compact(chains), len(chainTo)
}

// packetFunctions returns the file and line of each function in the product that has a packetParameter.
func packetFunctions(t *testing.T) map[string]bool {
	found, files := map[string]bool{}, token.NewFileSet()
	note := func(node ast.Node) bool {
		var signature *ast.FuncType
		switch f := node.(type) {
		case *ast.FuncDecl:
			signature = f.Type
		case *ast.FuncLit:
			signature = f.Type
		default:
			return true
		}
		if slices.ContainsFunc(signature.Params.List, func(p *ast.Field) bool { return packetParameter.MatchString(types.ExprString(p.Type)) }) {
			at := files.Position(signature.Pos())
			found[fmt.Sprint(strings.TrimPrefix(at.Filename, "../"), ":", at.Line)] = true
		}
		return true
	}
	for _, folder := range []string{"engine", "internal", "jit", "tm", "xdp"} {
		err := filepath.WalkDir("../"+folder, func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
			if err == nil {
				ast.Inspect(file, note)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return found
}

func TestThePacketPathTakesNoMutexAndDoesNotAllocate(t *testing.T) {
	x, declared := readExecutable(t), packetFunctions(t)
	round := x.LookupFunc(module + "engine.(*worker).round")
	if round == nil {
		t.Fatal("the worker's round has another name")
	}
	file, _, _ := x.PCToLine(round.Entry)
	top := filepath.Dir(filepath.Dir(file)) + "/"
	var roots []*gosym.Func
	for i := range x.Funcs {
		f := &x.Funcs[i]
		if !strings.HasPrefix(f.Name, module) {
			continue
		}
		file, line, _ := x.PCToLine(f.Entry)
		if declared[fmt.Sprint(strings.TrimPrefix(file, top), ":", line)] || otherRoots.MatchString(shortName(f)) {
			roots = append(roots, f)
		}
	}
	chains, reached := x.violations(roots)
	for _, chain := range chains {
		t.Error(chain)
	}
	if len(roots) < 100 || reached <= len(roots) {
		t.Errorf("only %d functions were found, which lead to %d", len(roots), reached)
	}
}

//go:noinline
func lockAndAllocate(mu *sync.Mutex) *[64]byte {
	mu.Lock()
	defer mu.Unlock()
	return new([64]byte)
}

func TestTheCallGraphShowsMutexesAndAllocation(t *testing.T) {
	x := readExecutable(t)
	lockAndAllocate(new(sync.Mutex))
	chains, _ := x.violations([]*gosym.Func{x.LookupFunc(module + "cmd_test.lockAndAllocate")})
	if len(chains) != 2 {
		t.Errorf("found %q, want a lock and an allocation", chains)
	}
}
