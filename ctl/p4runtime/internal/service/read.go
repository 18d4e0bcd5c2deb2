package service

import (
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

const (
	// responseBytes keeps a response well within the 4 MiB that clients accept by default.
	responseBytes = 1 << 20
	// firstResponseOfBMv2 is as near that limit as is safe. bmv2 sends its whole answer as one
	// response, so its clients may not look for a second.
	firstResponseOfBMv2 = 4<<20 - 1<<10
	// stallTimeout is how long a client may take over one response.
	stallTimeout = time.Minute
)

// Read sends each response as soon as it is full. No write runs while one is being filled, and writes
// go on while one is being sent, so a slow client holds nobody up.
func (s *Service) Read(r *p4v1.ReadRequest, stream p4v1.P4Runtime_ReadServer) error {
	if err := s.arbiter.CheckDevice(r.DeviceId); err != nil {
		return err
	}
	a := &answer{service: s, stream: stream, limit: responseBytes}
	if s.config.AsBMv2 {
		a.limit = firstResponseOfBMv2
	}
	var outcome error
	err := s.edit(func(e device.Edit) error {
		p, err := s.addressed()
		if err != nil {
			return err
		}
		a.edit = e
		outcome = a.gather(p, r.Entities)
		return a.broken
	})
	if err != nil {
		return err
	}
	if err := a.send(len(a.encoded)); err != nil { // clients expect a response even when nothing was found
		return err
	}
	return outcome
}

// answer is one call of Read. It holds a response in its wire form, which takes a tenth of the
// memory of its messages.
type answer struct {
	service *Service
	stream  p4v1.P4Runtime_ReadServer
	edit    device.Edit
	encoded []byte
	limit   int
	broken  error // why nothing more can be sent
	one     p4v1.ReadResponse
}

func (a *answer) gather(p *pipeline, filters []*p4v1.Entity) error {
	failures := outcomes{total: len(filters)}
	for i, filter := range filters {
		err := p.Read(filter, a.add)
		if a.broken != nil || err != nil && a.service.config.AsBMv2 { // bmv2 stops at the first failure
			return err
		}
		failures.add(i, err)
	}
	return failures.err("reads")
}

// add relies on two encoded messages, end to end, being one message with the entities of both.
func (a *answer) add(e *p4v1.Entity) (err error) {
	a.one.Entities = append(a.one.Entities[:0], e)
	earlier := len(a.encoded)
	if a.encoded, err = (proto.MarshalOptions{}).MarshalAppend(a.encoded, &a.one); err != nil {
		return status.Error(codes.Internal, err.Error())
	}
	if earlier > 0 && len(a.encoded) > a.limit {
		a.broken = a.service.suspend(a.edit, func() error { return a.send(earlier) })
	}
	return a.broken
}

// send sends the first n bytes, and keeps the rest for the next response.
func (a *answer) send(n int) error {
	response := new(p4v1.ReadResponse)
	response.ProtoReflect().SetUnknown(a.encoded[:n])
	sent := make(chan error, 1)
	go func() { sent <- a.stream.Send(response) }() // the end of the call also ends a Send that is stuck
	select {
	case err := <-sent:
		a.encoded, a.limit = slices.Delete(a.encoded, 0, n), responseBytes // Send has copied them
		return err
	case <-time.After(stallTimeout):
		return status.Errorf(codes.DeadlineExceeded, "the client has read nothing for %v", stallTimeout)
	}
}
