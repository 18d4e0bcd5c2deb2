package service

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

const (
	// responseBytes keeps a response well within the 4 MiB that clients accept by default.
	responseBytes = 1 << 20
	// maxUnsent bounds what all reads together have gathered and not yet sent.
	maxUnsent = 1 << 30
	// stallTimeout is how long a client may take over one response.
	stallTimeout = time.Minute
)

// Read gathers its whole answer while no write runs, and sends it afterwards, so that a slow client
// holds nobody up.
func (s *Service) Read(r *p4v1.ReadRequest, stream p4v1.P4Runtime_ReadServer) error {
	if err := s.arbiter.CheckDevice(r.DeviceId); err != nil {
		return err
	}
	a := &answer{service: s, ctx: stream.Context()}
	defer func() { s.unsent.Add(-a.bytes) }()
	failures, err := s.gather(r.Entities, a)
	if err != nil {
		return err
	}
	// Clients expect a response even when nothing was found.
	if len(a.open) > 0 || len(a.full) == 0 {
		a.full = append(a.full, a.open)
	}
	for _, encoded := range a.full {
		if err := sendEncoded(stream, encoded); err != nil {
			return err
		}
	}
	return failures.err("reads")
}

func (s *Service) gather(filters []*p4v1.Entity, a *answer) (*outcomes, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, err := s.addressed()
	if err != nil {
		return nil, err
	}
	failures := &outcomes{total: len(filters)}
	for i, filter := range filters {
		failures.add(i, p.Read(filter, a.add))
		if err := a.check(); err != nil {
			return nil, err
		}
	}
	return failures, nil
}

// answer holds responses in their wire form, which takes a tenth of the memory of their messages.
type answer struct {
	service *Service
	ctx     context.Context
	full    [][]byte
	open    []byte
	bytes   int64 // in full
	one     p4v1.ReadResponse
}

// add relies on two encoded messages, end to end, being one message with the entities of both.
func (a *answer) add(e *p4v1.Entity) (err error) {
	a.one.Entities = append(a.one.Entities[:0], e)
	if a.open, err = (proto.MarshalOptions{}).MarshalAppend(a.open, &a.one); err != nil {
		return status.Error(codes.Internal, err.Error())
	}
	if len(a.open) < responseBytes {
		return nil
	}
	a.bytes += int64(len(a.open))
	a.service.unsent.Add(int64(len(a.open)))
	a.full, a.open = append(a.full, a.open), nil
	return a.check()
}

func (a *answer) check() error {
	if a.bytes > 0 && a.service.unsent.Load() > maxUnsent {
		return status.Errorf(codes.ResourceExhausted, "answers of over %d MiB are waiting to be sent; read less at a time", maxUnsent>>20)
	}
	return status.FromContextError(a.ctx.Err()).Err()
}

func sendEncoded(stream p4v1.P4Runtime_ReadServer, encoded []byte) error {
	response := new(p4v1.ReadResponse)
	response.ProtoReflect().SetUnknown(encoded)
	sent := make(chan error, 1)
	go func() { sent <- stream.Send(response) }() // the end of the call also ends a Send that is stuck
	select {
	case err := <-sent:
		return err
	case <-time.After(stallTimeout):
		return status.Errorf(codes.DeadlineExceeded, "the client has read nothing for %v", stallTimeout)
	}
}
