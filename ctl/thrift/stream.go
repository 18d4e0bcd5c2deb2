package thrift

import (
	"bufio"
	"context"
	"io"

	"github.com/apache/thrift/lib/go/thrift"

	"github.com/bmx-switch/bmx/ctl/internal/spool"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/table"
)

// listWriter writes the header and the items of a list.
type listWriter func(context.Context, thrift.TProtocol) error

// streaming lets a handler reply with a list that is too long to hold. The handler returns an empty one,
// and leaves a listWriter, which runs where the generated code begins to write that.
type streaming struct {
	thrift.TProtocol
	list listWriter
	text *spool.Spool // likewise for a string
}

type streamingKey struct{}

// streamList names the list that the running handler replies with.
func streamList(ctx context.Context, list listWriter) {
	ctx.Value(streamingKey{}).(*streaming).list = list
}

func (s *streaming) WriteListBegin(ctx context.Context, item thrift.TType, size int) error {
	list := s.list
	if list == nil {
		return s.TProtocol.WriteListBegin(ctx, item, size)
	}
	s.list = nil
	return list(ctx, s.TProtocol)
}

// streamString names the string that the running handler replies with, and closes it once it is sent.
func streamString(ctx context.Context, text *spool.Spool) {
	ctx.Value(streamingKey{}).(*streaming).text = text
}

// WriteString gets only the reply's own strings, since the protocol writes a message's name by itself.
func (s *streaming) WriteString(ctx context.Context, value string) error {
	text := s.text
	if text == nil {
		return s.TProtocol.WriteString(ctx, value)
	}
	s.text = nil
	defer text.Close()
	if err := s.WriteI32(ctx, int32(text.Size())); err != nil {
		return err
	}
	_, err := io.Copy(s.Transport(), text.Reader())
	return err
}

func cellList(r *extern.Register) listWriter {
	return func(ctx context.Context, out thrift.TProtocol) error {
		if err := out.WriteListBegin(ctx, thrift.I64, r.Size()); err != nil {
			return err
		}
		for _, cell := range r.Scan(false) {
			if err := out.WriteI64(ctx, cellValue(cell)); err != nil {
				return err
			}
		}
		return nil
	}
}

// entryList encodes all the entries before it sends any. A list starts with its length, and entries may
// come and go during the walk, which must not keep writers out for as long as a client takes to read.
func entryList(t *table.Table) listWriter {
	return func(ctx context.Context, out thrift.TProtocol) error {
		var entries spool.Spool
		defer entries.Close()
		n, err := encodeEntries(ctx, t, &entries)
		if err == nil {
			err = out.WriteListBegin(ctx, thrift.STRUCT, n)
		}
		if err == nil {
			_, err = io.Copy(out.Transport(), entries.Reader())
		}
		return err
	}
}

func encodeEntries(ctx context.Context, t *table.Table, to io.Writer) (n int, err error) {
	transport := &thrift.StreamTransport{Writer: bufio.NewWriterSize(to, replyChunk)}
	protocol := thrift.NewTBinaryProtocolConf(transport, nil)
	for e := range t.Walk {
		if err := writeEntry(t.Spec, *e).Write(ctx, protocol); err != nil {
			return 0, err
		}
		n++
	}
	return n, protocol.Flush(ctx)
}
