package gnmi

import (
	"errors"
	"io"
	"slices"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/engine"
)

// waitingEvents is how far a client may fall behind and still see each change of a link. Beyond that
// it sees only the latest state.
const waitingEvents = 256

// subscriber is one call of Subscribe. A client that does not read holds up only its own call.
type subscriber struct {
	*service
	stream        pb.GNMI_SubscribeServer
	request       *pb.SubscriptionList
	subscriptions []*subscription
}

func (s *service) Subscribe(stream pb.GNMI_SubscribeServer) error {
	first, err := stream.Recv()
	if err != nil {
		return unlessEOF(err)
	}
	request := first.GetSubscribe()
	if len(request.GetSubscription()) == 0 {
		return status.Error(codes.InvalidArgument, "the first request must be a list of one or more subscriptions")
	}
	if err := checkRequest(request.Encoding, len(request.Subscription)); err != nil {
		return err
	}
	c := &subscriber{service: s, stream: stream, request: request}
	for _, in := range request.Subscription {
		sub, err := newSubscription(request, in)
		if err != nil {
			return err
		}
		c.subscriptions = append(c.subscriptions, sub)
	}
	switch request.Mode {
	case pb.SubscriptionList_ONCE:
		return c.synchronize(request.UpdatesOnly)
	case pb.SubscriptionList_POLL:
		return c.answerPolls()
	case pb.SubscriptionList_STREAM:
		return c.follow()
	}
	return status.Errorf(codes.InvalidArgument, "there is no mode %d", request.Mode)
}

func unlessEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// synchronize sends every value, unless quiet, and then the mark that says so.
func (c *subscriber) synchronize(quiet bool) error {
	interfaces := c.interfaces()
	for _, s := range c.subscriptions {
		n := newNotification(c.request.Prefix)
		s.report(n, interfaces, true, c.request.Encoding)
		if quiet {
			continue
		}
		if err := c.send(n); err != nil {
			return err
		}
	}
	return c.stream.Send(&pb.SubscribeResponse{Response: &pb.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (c *subscriber) send(n *pb.Notification) error {
	if len(n.Update)+len(n.Delete) == 0 {
		return nil
	}
	return c.stream.Send(&pb.SubscribeResponse{Response: &pb.SubscribeResponse_Update{Update: n}})
}

func (c *subscriber) answerPolls() error {
	for {
		if err := c.synchronize(c.request.UpdatesOnly); err != nil {
			return err
		}
		r, err := c.stream.Recv()
		if err != nil {
			return unlessEOF(err)
		}
		if r.GetPoll() == nil {
			return errSecondList
		}
	}
}

var errSecondList = status.Error(codes.InvalidArgument, "a call keeps its first list of subscriptions; make another call for more")

// follow streams until the client cancels the call. It goes on if the client only stops sending.
func (c *subscriber) follow() error {
	events := c.device.Subscribe(device.PortChanges, waitingEvents) // before the first look, so that no change is missed
	defer events.Close()
	refused := make(chan error, 1)
	go func() {
		if _, err := c.stream.Recv(); err == nil {
			refused <- errSecondList
		}
	}()
	err := c.synchronize(c.request.UpdatesOnly)
	for err == nil {
		select {
		case <-c.stream.Context().Done():
			return status.FromContextError(c.stream.Context().Err()).Err()
		case err = <-refused:
		case <-c.nextTimer():
			err = c.sendDue()
		case event, open := <-events.C:
			if !open {
				return status.Error(codes.Unavailable, "the switch is stopping")
			}
			err = c.sendChanges(c.interfacesAt(event.(device.PortStatus)))
			if err == nil && len(events.C) == 0 { // in case later events were lost
				err = c.sendChanges(c.interfaces())
			}
		}
	}
	return err
}

// interfacesAt takes a link's state from its event, so that a client sees a link go down even if it
// is already up again.
func (c *subscriber) interfacesAt(e device.PortStatus) []iface {
	interfaces := c.interfaces()
	at := slices.IndexFunc(interfaces, func(i iface) bool { return i.Number == e.Port })
	if at >= 0 && (e.Kind == engine.PortUp || e.Kind == engine.PortDown) {
		interfaces[at].Up = e.Kind == engine.PortUp
	}
	return interfaces
}

func (c *subscriber) sendChanges(interfaces []iface) error {
	for _, s := range c.subscriptions {
		if !s.onChange {
			continue
		}
		if err := c.update(s, interfaces, false); err != nil {
			return err
		}
	}
	return nil
}

// nextTimer returns nil, which never delivers, if no subscription has a timer.
func (c *subscriber) nextTimer() <-chan time.Time {
	var due []time.Time
	for _, s := range c.subscriptions {
		for _, t := range []timer{s.sample, s.heartbeat} {
			if t.interval != 0 {
				due = append(due, t.next)
			}
		}
	}
	if len(due) == 0 {
		return nil
	}
	return time.After(time.Until(slices.MinFunc(due, time.Time.Compare)))
}

func (c *subscriber) sendDue() error {
	now, interfaces := time.Now(), c.interfaces()
	for _, s := range c.subscriptions {
		samples, beats := s.sample.fire(now), s.heartbeat.fire(now)
		if !samples && !beats {
			continue
		}
		if err := c.update(s, interfaces, beats || !s.skipsSame); err != nil {
			return err
		}
	}
	return nil
}

func (c *subscriber) update(s *subscription, interfaces []iface, all bool) error {
	// Within one notification, a client applies the deletes before the updates.
	removed, n := newNotification(c.request.Prefix), newNotification(c.request.Prefix)
	s.reportRemoved(removed, interfaces, c.request.Encoding)
	if err := c.send(removed); err != nil {
		return err
	}
	s.report(n, interfaces, all, c.request.Encoding)
	return c.send(n)
}
