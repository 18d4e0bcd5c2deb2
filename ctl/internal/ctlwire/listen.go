package ctlwire

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/privatesocket"
)

// DirVariable names the environment variable that replaces the usual folders of sockets.
const DirVariable = "BMX_RUNTIME_DIR"

// Dirs returns the folders that may hold this user's sockets, in order of preference.
func Dirs() []string {
	if dir := os.Getenv(DirVariable); dir != "" {
		return []string{dir}
	}
	// A switch and its clients often differ in their environments, so TMPDIR is not asked, and
	// XDG_RUNTIME_DIR has its usual value when it has none.
	session := cmp.Or(os.Getenv("XDG_RUNTIME_DIR"), fmt.Sprintf("/run/user/%d", os.Geteuid()))
	return slices.Compact([]string{"/run/bmx", filepath.Join(session, "bmx"), fmt.Sprintf("/tmp/bmx-%d", os.Geteuid())})
}

// Namespace identifies the network namespace of the calling thread.
func Namespace() string {
	name, _ := os.Readlink("/proc/thread-self/ns/net")
	return name
}

// ListenDefault listens on ID.sock in the first usable folder. While other switches with that
// device id run, it takes ID.1.sock, ID.2.sock and so on.
func ListenDefault(deviceID uint64) (*net.UnixListener, error) {
	var failures []error
	for _, dir := range Dirs() {
		listener, err := listenIn(dir, deviceID)
		if err == nil {
			return listener, nil
		}
		failures = append(failures, err)
	}
	return nil, fmt.Errorf("no folder for the control socket; name a socket, or set %s: %w",
		DirVariable, failures[len(failures)-1])
}

func listenIn(dir string, deviceID uint64) (*net.UnixListener, error) {
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if owner, err := ownerOf(dir); err != nil {
		return nil, err
	} else if owner != os.Geteuid() && os.Getenv(DirVariable) == "" {
		return nil, fmt.Errorf("%s belongs to another user", dir)
	}
	name := fmt.Sprintf("%d.sock", deviceID)
	for n := 1; ; n++ {
		listener, err := Listen(filepath.Join(dir, name))
		if !errors.Is(err, privatesocket.ErrInUse) {
			return listener, err
		}
		name = fmt.Sprintf("%d.%d.sock", deviceID, n)
	}
}

func ownerOf(path string) (int, error) {
	var stat unix.Stat_t
	if err := unix.Lstat(path, &stat); err != nil {
		return 0, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	return int(stat.Uid), nil
}

// Listen makes a socket of mode 0600 at the path. It replaces one that a dead switch left behind,
// and nothing else.
func Listen(path string) (*net.UnixListener, error) {
	listener, err := privatesocket.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	return listener, nil
}
