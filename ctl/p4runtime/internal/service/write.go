package service

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	grpcstatus "google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/arbiter"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/batch"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/entity"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
)

// Register offers the service on a server that has Codec and no interceptor. Write does not go through the
// generated handler, which would decode the whole batch at once.
func (s *Service) Register(server *grpc.Server) {
	description := p4v1.P4Runtime_ServiceDesc
	description.Methods = slices.Clone(description.Methods)
	write := slices.IndexFunc(description.Methods, func(m grpc.MethodDesc) bool { return m.MethodName == "Write" })
	description.Methods[write].Handler = func(_ any, _ context.Context, receive func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		var request undecoded
		if err := receive(&request); err != nil {
			return nil, err
		}
		defer request.Free()
		return new(p4v1.WriteResponse), s.write(request.ReadOnlyData())
	}
	server.RegisterService(&description, s)
}

// write tries each update of an encoded WriteRequest, in order.
func (s *Service) write(encoded []byte) error {
	r, updates, err := batch.Split(encoded)
	if err != nil {
		return schema.Invalid("the request cannot be decoded: %v", err)
	}
	// A new primary's writes wait here for those that the old one has begun.
	err = s.edit(func(device.Edit) error { return s.apply(r, updates) })
	if err != nil {
		s.log("refused a write: %s", grpcstatus.Convert(err).Message())
	}
	return err
}

func (s *Service) apply(r *p4v1.WriteRequest, updates [][]byte) error {
	if err := s.arbiter.CheckPrimary(r.DeviceId, arbiter.RoleID{Name: r.Role, Number: r.RoleId}, r.ElectionId); err != nil {
		return err
	}
	p, err := s.addressed()
	if err != nil {
		return err
	}
	if r.Atomicity != p4v1.WriteRequest_CONTINUE_ON_ERROR {
		return grpcstatus.Errorf(codes.Unimplemented, "the atomicity %v is not supported; use CONTINUE_ON_ERROR", r.Atomicity)
	}
	interval := p.SweepInterval()
	failures := writeAll(p.Store, updates)
	if p.SweepInterval() != interval {
		s.wakeSweeper()
	}
	return failures.err("updates")
}

// window is the updates that have been decoded ahead of their turn.
type window struct {
	decoders [entity.PrefetchSize]batch.Decoder
	updates  [entity.PrefetchSize]*p4v1.Update
	errs     [entity.PrefetchSize]error
}

// windows are pooled, and not kept, because they point into the last request.
var windows = sync.Pool{New: func() any { return new(window) }}

func writeAll(store *entity.Store, encoded [][]byte) *outcomes {
	w, failures := windows.Get().(*window), &outcomes{total: len(encoded)}
	defer windows.Put(w)
	defer store.EndBatch()
	for first := 0; first < len(encoded); first += len(w.updates) {
		updates := w.updates[:min(len(w.updates), len(encoded)-first)]
		for i := range updates {
			updates[i], w.errs[i] = w.decoders[i].Decode(encoded[first+i])
		}
		store.Prefetch(updates)
		for i, u := range updates {
			if w.errs[i] != nil {
				failures.add(first+i, schema.Invalid("the update cannot be decoded: %v", w.errs[i]))
			} else {
				failures.add(first+i, store.Write(u))
			}
		}
	}
	return failures
}

// outcomes gathers the result of each element of a batch.
type outcomes struct {
	total, failed int
	first         string
	details       []*anypb.Any // nil until one fails
	text          int          // the bytes of the messages in details
}

// maxText bounds the messages of one batch. The details travel in a trailer, and a client that finds
// that too long loses every code. Later failures have a code and no message.
const maxText = 2048

func (o *outcomes) add(i int, err error) {
	if err == nil {
		return
	}
	s := grpcstatus.Convert(err)
	detail := &p4v1.Error{CanonicalCode: int32(s.Code())}
	if o.text < maxText {
		detail.Message = strings.ToValidUTF8(fmt.Sprintf("%.512s", s.Message()), "?")
		o.text += len(detail.Message)
	}
	o.failed++
	if o.details == nil {
		o.first, o.details = fmt.Sprintf("number %d: %s", i, detail.Message), make([]*anypb.Any, o.total)
	}
	o.details[i] = packError(detail)
}

// packError cannot fail, since the message is valid UTF-8.
func packError(e *p4v1.Error) *anypb.Any {
	packed, _ := anypb.New(e)
	return packed
}

func (o *outcomes) err(what string) error {
	if o.failed == 0 {
		return nil
	}
	ok := packError(new(p4v1.Error))
	for i, detail := range o.details {
		if detail == nil {
			o.details[i] = ok
		}
	}
	return grpcstatus.ErrorProto(&status.Status{
		Code: int32(codes.Unknown), Details: o.details,
		Message: fmt.Sprintf("%d of %d %s failed; the first is %s", o.failed, o.total, what, o.first),
	})
}
