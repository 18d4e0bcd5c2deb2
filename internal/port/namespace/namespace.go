// Package namespace lets a port work in its interface's network namespace from any goroutine.
package namespace

import (
	"fmt"
	"runtime"

	"github.com/vishvananda/netns"
)

// Within runs f in a namespace, or where the thread is if the handle is not open.
// That takes no privilege if the thread is there already.
func Within(namespace netns.NsHandle, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	here, err := netns.Get()
	if err != nil {
		return f()
	}
	defer here.Close()
	if !namespace.IsOpen() || here.Equal(namespace) {
		return f()
	}
	if err := netns.Set(namespace); err != nil {
		return fmt.Errorf("entering the interface's network namespace: %w", err)
	}
	err = f()
	if netns.Set(here) != nil {
		runtime.LockOSThread() // no other goroutine may inherit a thread that is still away
	}
	return err
}
