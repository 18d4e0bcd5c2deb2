package thrift

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"

	"github.com/apache/thrift/lib/go/thrift"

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

// spoolFrom is the number of entries from which a reply waits in a file.
const spoolFrom = 4096

// entryList encodes all the entries before it sends any. A list starts with its length, and entries may
// come and go during the walk, which must not keep writers out for as long as a client takes to read.
func entryList(t *table.Table) listWriter {
	return func(ctx context.Context, out thrift.TProtocol) error {
		var spool io.ReadWriter = new(bytes.Buffer)
		var file *os.File
		if t.Len() >= spoolFrom {
			file = unnamedFile()
		}
		if file != nil {
			defer file.Close()
			spool = file
		}
		n, err := encodeEntries(ctx, t, spool)
		if err == nil && file != nil {
			_, err = file.Seek(0, io.SeekStart)
		}
		if err == nil {
			err = out.WriteListBegin(ctx, thrift.STRUCT, n)
		}
		if err == nil {
			_, err = io.Copy(out.Transport(), spool)
		}
		return err
	}
}

// unnamedFile returns a file that goes when it is closed, or nil where there is no temporary folder.
func unnamedFile() *os.File {
	file, err := os.CreateTemp("", "bmx-entries-")
	if err != nil {
		return nil
	}
	_ = os.Remove(file.Name()) // the file is still good if it keeps its name
	return file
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
