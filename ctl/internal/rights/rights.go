// Package rights decides which files a client may have the switch make. The switch often runs as root,
// and every local user can reach a loopback port.
package rights

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/gopacket/gopacket/pcapgo"
)

// Client is whoever sent a request. The zero Client is the switch's own process.
type Client struct {
	conn   net.Conn
	folder *os.Root
}

// Of returns the client at the other end of a connection. Unless that runs as the switch's user or as
// root, it is a stranger, who may have files made only in the folder. The folder may be nil.
func Of(conn net.Conn, folder *os.Root) Client { return Client{conn, folder} }

// user asks the kernel each time, because few requests need to know.
func (c Client) user() (uid int, stranger bool) {
	if c.conn == nil {
		return os.Geteuid(), false
	}
	uid = peerUser(c.conn)
	return uid, uid != 0 && uid != os.Geteuid()
}

// CheckPort refuses a stranger any port but a plain interface, since other kinds make or open files.
func (c Client) CheckPort(name string) error {
	if !strings.ContainsAny(name, ":/") {
		return nil
	}
	if _, stranger := c.user(); stranger {
		return fmt.Errorf("only the switch's user or root may add the port %q; others may add an interface by its plain name", name)
	}
	return nil
}

// CaptureFile checks that the client may record to a path, and returns the function that makes the
// file. That replaces nothing but an empty file or an earlier capture.
func (c Client) CaptureFile(path string) (create func() (*os.File, error), err error) {
	uid, stranger := c.user()
	if !stranger {
		return func() (*os.File, error) { return createCapture(os.OpenFile, path, unknownUser) }, nil
	}
	if c.folder == nil {
		return nil, errors.New("only the switch's user or root may have a port recorded, " +
			"unless the switch is started with a folder for others, --client-files DIR")
	}
	name, err := nameIn(c.folder, path)
	if err != nil {
		return nil, err
	}
	open := func(name string, flag int, mode fs.FileMode) (*os.File, error) {
		file, err := c.folder.OpenFile(name, flag, mode)
		if err == nil && hardLinked(file) {
			_ = file.Close()
			return nil, fmt.Errorf("%s is a hard link, which may lead out of the folder; name another file", file.Name())
		}
		return file, err
	}
	return func() (*os.File, error) { return createCapture(open, name, uid) }, nil
}

// nameIn returns a path as seen from the folder, where a relative one starts. Links are left to os.Root.
func nameIn(folder *os.Root, path string) (string, error) {
	top, err := filepath.Abs(folder.Name())
	name := path
	if err == nil && filepath.IsAbs(path) {
		name, err = filepath.Rel(top, path)
	}
	if err != nil || !filepath.IsLocal(name) {
		return "", fmt.Errorf("%s is outside %s, the only folder for clients other than the switch's user or root", path, top)
	}
	return name, nil
}

func hardLinked(file *os.File) bool {
	info, err := file.Stat()
	return err != nil || info.Sys().(*syscall.Stat_t).Nlink > 1
}

// createCapture gives a new file to its reader, if the switch is able to. Nobody else can read it.
func createCapture(open func(string, int, fs.FileMode) (*os.File, error), name string, reader int) (*os.File, error) {
	file, err := open(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err == nil {
		_ = file.Chown(reader, -1) // without CAP_CHOWN the file stays the switch's
	}
	if !errors.Is(err, fs.ErrExist) {
		return file, err
	}
	file, err = open(name, os.O_RDWR|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err := emptyCapture(file); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func emptyCapture(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() {
		if _, err := pcapgo.NewReader(io.NewSectionReader(file, 0, info.Size())); err == nil || info.Size() == 0 {
			return file.Truncate(0)
		}
	}
	return fmt.Errorf("%s exists and is not a pcap file; name another", file.Name())
}
