package engine

import (
	"slices"
	"sync"
)

// PortEvent is a change to a port.
type PortEvent struct {
	Port uint32
	Kind PortEventKind
}

// PortEventKind says what happened to a port.
type PortEventKind int

// The kinds of PortEvent.
const (
	PortAdded PortEventKind = iota
	PortRemoved
	PortUp
	PortDown
)

func linkEvent(port uint32, up bool) PortEvent {
	if up {
		return PortEvent{port, PortUp}
	}
	return PortEvent{port, PortDown}
}

type watchers struct {
	mu   sync.Mutex // held during the calls, so that none follows stop
	list []*func(PortEvent)
}

// WatchPorts calls f for each PortEvent, one at a time, until stop is called. It must return soon, and
// must not add or remove a port.
func (s *Switch) WatchPorts(f func(PortEvent)) (stop func()) {
	w := &s.watchers
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = append(w.list, &f)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.list = without(w.list, &f)
	}
}

func (w *watchers) notify(e PortEvent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, f := range w.list {
		(*f)(e)
	}
}

// without returns a copy of a list that lacks x.
func without[T comparable](list []T, x T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(y T) bool { return y == x })
}
