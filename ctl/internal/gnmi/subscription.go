package gnmi

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	shortestInterval = 10 * time.Millisecond
	// defaultInterval is for samples whose client leaves the choice to the switch, and for the
	// counters of a subscription on change, which no event announces.
	defaultInterval = 100 * time.Millisecond
)

// subscription is one path of a Subscribe request.
type subscription struct {
	query
	onChange  bool  // it looks whenever a port changes
	skipsSame bool  // it leaves out the values that the client has
	sample    timer // when it looks otherwise
	heartbeat timer // when it sends every value, changed or not

	sent map[string][]any // for each interface that the client knows, the last value of each leaf
}

// timer comes due at an interval, or never if that is 0.
type timer struct {
	interval time.Duration
	next     time.Time
}

func newTimer(nanoseconds uint64) timer {
	if nanoseconds == 0 {
		return timer{}
	}
	interval := max(time.Duration(min(nanoseconds, math.MaxInt64)), shortestInterval)
	return timer{interval, time.Now().Add(interval)}
}

// fire reports whether the timer is due, and sets it again. Turns that a slow client missed are skipped.
func (t *timer) fire(now time.Time) bool {
	if t.interval == 0 || now.Before(t.next) {
		return false
	}
	t.next = now.Add(t.interval - now.Sub(t.next)%t.interval)
	return true
}

func newSubscription(request *pb.SubscriptionList, in *pb.Subscription) (*subscription, error) {
	q, err := parse(request.Prefix, in.GetPath())
	if err != nil {
		return nil, err
	}
	s := &subscription{query: q, heartbeat: newTimer(in.GetHeartbeatInterval()), sent: map[string][]any{}}
	switch in.GetMode() {
	case pb.SubscriptionMode_SAMPLE:
		s.sample, s.skipsSame = newTimer(cmp.Or(in.SampleInterval, uint64(defaultInterval))), in.SuppressRedundant
	case pb.SubscriptionMode_ON_CHANGE, pb.SubscriptionMode_TARGET_DEFINED:
		s.onChange, s.skipsSame = true, true
		if slices.ContainsFunc(q.leaves, (*leaf).isCounter) {
			s.sample = newTimer(uint64(defaultInterval))
		}
	default:
		return nil, status.Errorf(codes.InvalidArgument, "there is no subscription mode %d", in.Mode)
	}
	return s, nil
}

// report adds the subscription's values to a notification: all of them, or those that have changed.
func (s *subscription) report(n *pb.Notification, interfaces []iface, all bool, encoding pb.Encoding) {
	gone := s.sent
	s.sent = make(map[string][]any, len(gone))
	for _, i := range s.among(interfaces) {
		before := gone[i.name]
		delete(gone, i.name)
		values := make([]any, len(s.leaves))
		for at, l := range s.leaves {
			values[at] = l.value(i)
			if all || before == nil || before[at] != values[at] {
				n.Update = append(n.Update, newUpdate(i.name, l, values[at], encoding))
			}
		}
		s.sent[i.name] = values
	}
	for _, name := range slices.Sorted(maps.Keys(gone)) {
		n.Delete = append(n.Delete, pathOf(name))
	}
}

// reportRemoved tells of the ports that have gone, for clients that watch only the status and
// overlook a deleted path. It comes before report, which deletes them.
func (s *subscription) reportRemoved(n *pb.Notification, interfaces []iface, encoding pb.Encoding) {
	if !slices.Contains(s.leaves, operStatus) {
		return
	}
	present := s.among(interfaces)
	for _, name := range slices.Sorted(maps.Keys(s.sent)) {
		if !slices.ContainsFunc(present, func(i iface) bool { return i.name == name }) {
			n.Update = append(n.Update, newUpdate(name, operStatus, "NOT_PRESENT", encoding))
		}
	}
}
