package service

import (
	"context"
	"errors"
	"io"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/arbiter"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
)

// StreamChannel is a controller's session. It sends here and receives on another goroutine, so a
// controller that does not read can still be heard, and loses its place as soon as it leaves.
func (s *Service) StreamChannel(stream p4v1.P4Runtime_StreamChannelServer) error {
	client := s.arbiter.NewClient()
	// Only the receiver ends the session, so that it never arbitrates for a client that has left.
	session, end := context.WithCancelCause(context.Background())
	go func() {
		err := s.receive(stream, client)
		if s.arbiter.Leave(client) {
			s.resendDigests()
		}
		end(err)
	}()
	for m := client.Next(session); m != nil; m = client.Next(session) {
		if err := stream.Send(m); err != nil {
			return err
		}
	}
	if err := context.Cause(session); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (s *Service) receive(stream p4v1.P4Runtime_StreamChannelServer, client *arbiter.Client) error {
	for {
		m, err := stream.Recv()
		if err != nil {
			return err
		}
		report := new(p4v1.StreamError)
		switch u := m.Update.(type) {
		case *p4v1.StreamMessageRequest_Arbitration:
			promoted, err := s.arbiter.Arbitrate(client, u.Arbitration)
			if err != nil {
				return err
			}
			if promoted {
				s.resendDigests()
			}
		case *p4v1.StreamMessageRequest_Packet:
			err = s.asPrimary(client, func(p *pipeline) error { return s.packetOut(stream.Context(), p, u.Packet) })
			report.Details = &p4v1.StreamError_PacketOut{PacketOut: &p4v1.PacketOutError{PacketOut: u.Packet}}
		case *p4v1.StreamMessageRequest_DigestAck:
			err = s.asPrimary(client, func(p *pipeline) error { return p.Acknowledge(u.DigestAck) })
			report.Details = &p4v1.StreamError_DigestListAck{DigestListAck: &p4v1.DigestListAckError{DigestListAck: u.DigestAck}}
		case *p4v1.StreamMessageRequest_Other:
			err = status.Error(codes.Unimplemented, "this switch has no stream message of its own")
			report.Details = &p4v1.StreamError_Other{Other: &p4v1.StreamOtherError{Other: u.Other}}
		default:
			err = schema.Invalid("the stream message is empty; set one of its fields")
			report.Details = &p4v1.StreamError_Other{Other: new(p4v1.StreamOtherError)}
		}
		if err != nil {
			s.refuseMessage(client, report, status.Convert(err))
		}
	}
}

// refuseMessage tells the controller, unless it expects bmv2, which sends no errors on the stream.
func (s *Service) refuseMessage(client *arbiter.Client, report *p4v1.StreamError, failure *status.Status) {
	if s.config.AsBMv2 {
		s.log("ignored a stream message: %s", failure.Message())
		return
	}
	report.CanonicalCode, report.Message = int32(failure.Code()), strings.ToValidUTF8(failure.Message(), "?")
	s.arbiter.Tell(client, &p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Error{Error: report}})
}

func (s *Service) resendDigests() {
	if p := s.running.Load(); p != nil {
		p.ForgetDigests()
	}
}

func (s *Service) asPrimary(client *arbiter.Client, do func(*pipeline) error) error {
	if !s.arbiter.IsPrimary(client) {
		return status.Error(codes.PermissionDenied, "only the primary controller may send this; send an arbitration update with the highest election ID")
	}
	if p := s.running.Load(); p != nil {
		return do(p)
	}
	return s.errNoPipeline()
}

// packetOut waits while the switch is behind, which slows only this controller.
func (s *Service) packetOut(ctx context.Context, p *pipeline, packet *p4v1.PacketOut) error {
	if s.cpu == nil {
		return status.Error(codes.FailedPrecondition, "the switch has no CPU port; start it with --cpu-port")
	}
	frame, err := p.Schema.PacketOut.Decode(packet)
	if err != nil {
		return err
	}
	if err := s.cpu.Send(ctx, frame); err != nil {
		return schema.Invalid("%v", err)
	}
	return nil
}
