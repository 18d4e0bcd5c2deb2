package handover

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Descriptors belong to a process, and so does this list of the ones that pass to a successor beside
// the ports. It lets a server or a helper device survive a take-over by changing how it opens one thing.
var process struct {
	sync.Mutex
	shared    map[string]int // by name; their owners close them
	inherited map[string]int // those that nothing has claimed yet
	listeners map[*listener]bool
	active    chan struct{} // nil, or closed when this process next is the only switch
}

// Share passes a descriptor to any successor under a name, until withdraw is called. The caller keeps it.
func Share(name string, fd int) (withdraw func()) {
	process.Lock()
	defer process.Unlock()
	if process.shared == nil {
		process.shared = map[string]int{}
	}
	process.shared[name] = fd
	return func() {
		process.Lock()
		defer process.Unlock()
		if process.shared[name] == fd {
			delete(process.shared, name)
		}
	}
}

// Inherited gives the caller the descriptor that the predecessor shared under a name, if there is one.
// Those that nothing has asked for by the end of the take-over are closed.
func Inherited(name string) (fd int, ok bool) {
	process.Lock()
	defer process.Unlock()
	fd, ok = process.inherited[name]
	delete(process.inherited, name)
	return fd, ok
}

// Active returns a channel that is closed at once, except during a take-over: then it is closed when
// this process turns out to be the one that goes on. Wait for it before reading from what is shared.
func Active() <-chan struct{} {
	process.Lock()
	defer process.Unlock()
	if process.active != nil {
		return process.active
	}
	now := make(chan struct{})
	close(now)
	return now
}

// Owner reports whether this process should undo, as it ends, what it set up outside itself. It is false
// in a switch that has been taken over, and in one that has not finished taking over.
func Owner() bool {
	process.Lock()
	defer process.Unlock()
	return process.active == nil
}

// Offer starts a take-over in the predecessor. Its listeners leave new clients waiting for whichever
// process goes on. It returns what is shared. Unless Activate follows, this process has been taken over.
func Offer() (names []string, fds []int) {
	process.Lock()
	defer process.Unlock()
	process.active = make(chan struct{})
	for l := range process.listeners {
		l.interrupt()
	}
	names = slices.Sorted(maps.Keys(process.shared))
	for _, name := range names {
		fds = append(fds, process.shared[name])
	}
	return names, fds
}

// Inherit starts a take-over in the successor, with what Offer returned.
func Inherit(names []string, fds []int) {
	process.Lock()
	defer process.Unlock()
	process.active, process.inherited = make(chan struct{}), map[string]int{}
	for i, name := range names {
		process.inherited[name] = fds[i]
	}
}

// Activate ends a take-over in the process that goes on.
func Activate() {
	process.Lock()
	defer process.Unlock()
	for name, fd := range process.inherited {
		if strings.HasPrefix(name, listenerPrefix) {
			removeSocketFile(fd)
		}
		_ = unix.Close(fd)
	}
	for l := range process.listeners {
		l.proceed()
	}
	close(process.active)
	process.active, process.inherited = nil, nil
}
