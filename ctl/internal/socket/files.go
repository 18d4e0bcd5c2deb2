package socket

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/program"
)

const (
	// maxUploads bounds the room that the files of all clients of the Thrift port take together.
	maxUploads = 4 * program.MaxFileSize
	// maxOwnerUpload leaves room for the saved state of the largest tables.
	maxOwnerUpload = 16 << 30
)

var uploaded atomic.Int64

func (c *client) receive(piece []byte) error {
	limit, total := int64(maxOwnerUpload), int64(0)
	if !c.owner {
		limit, total = program.MaxFileSize, uploaded.Add(int64(len(piece)))
	}
	_, err := c.upload.Write(piece)
	switch {
	case c.upload.Size() > limit:
		return errTooLarge(limit)
	case total > maxUploads:
		return errors.New("too many large files are being sent at once; try again")
	}
	return err
}

func errTooLarge(limit int64) error {
	return fmt.Errorf("the file is over the limit of %d MiB", limit>>20)
}

func (c *client) dropUpload() {
	if !c.owner {
		uploaded.Add(-c.upload.Size())
	}
	c.upload.Close()
}

// Read, Open and Write are the session's Files: the client's own, which cross the connection.
func (c *client) Read(string) ([]byte, error) {
	switch size := c.upload.Size(); {
	case size == 0:
		return nil, errors.New("the file is empty")
	case size > program.MaxFileSize:
		return nil, errTooLarge(program.MaxFileSize)
	}
	text := make([]byte, c.upload.Size())
	_, err := io.ReadFull(c.upload.Reader(), text)
	return text, err
}

func (c *client) Open(string) (io.ReadCloser, error) { return io.NopCloser(c.upload.Reader()), nil }

func (c *client) Write(_ string, contents io.Reader) error {
	_, err := io.Copy(c.conn.Writer(ctlwire.KindData), contents)
	return err
}
