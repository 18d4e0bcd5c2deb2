package thrift

import (
	"context"
	"io"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/rights"
)

type editKey struct{}

// editOf returns the edit that a handler runs in.
func editOf(ctx context.Context) device.Edit { return ctx.Value(editKey{}).(device.Edit) }

type clientKey struct{}

// clientOf returns the client that a handler serves.
func clientOf(ctx context.Context) rights.Client { return ctx.Value(clientKey{}).(rights.Client) }

// suspending is a connection that suspends an edit while it waits for the client.
type suspending struct {
	conn io.ReadWriter
	edit device.Edit
}

// Read withholds a request that has arrived after the switch was taken over.
func (s suspending) Read(p []byte) (n int, err error) {
	err = s.edit.Suspend(func() error {
		n, err = s.conn.Read(p)
		return err
	})
	if refusal := s.edit.Err(); refusal != nil {
		return 0, refusal
	}
	return n, err
}

func (s suspending) Write(p []byte) (n int, err error) {
	err = s.edit.Suspend(func() error {
		n, err = s.conn.Write(p)
		return err
	})
	return n, err
}
