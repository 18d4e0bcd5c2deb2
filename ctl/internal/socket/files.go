package socket

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/program"
)

// maxUploads bounds the memory that all clients' files take together.
const maxUploads = 4 * program.MaxFileSize

var uploaded atomic.Int64

func (c *client) receive(piece []byte) error {
	c.upload = append(c.upload, piece...)
	switch total := uploaded.Add(int64(len(piece))); {
	case len(c.upload) > program.MaxFileSize:
		return fmt.Errorf("the file is over the limit of %d MiB", program.MaxFileSize>>20)
	case total > maxUploads:
		return errors.New("too many large files are being sent at once; try again")
	}
	return nil
}

func (c *client) dropUpload() {
	uploaded.Add(-int64(len(c.upload)))
	c.upload = nil
}

// Read and Write are the session's Files: the client's own, which cross the connection.
func (c *client) Read(string) ([]byte, error) {
	if len(c.upload) == 0 {
		return nil, errors.New("the file is empty")
	}
	return c.upload, nil
}

func (c *client) Write(_ string, contents []byte) error {
	return c.conn.Write(ctlwire.KindData, contents)
}
