package entity

import (
	"cmp"
	"slices"
	"sync"
	"time"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
)

// digests is the digests that are switched on. It has a lock of its own, so that an
// acknowledgement never waits for a long write.
type digests struct {
	mu      sync.Mutex
	enabled map[uint32]*digest
}

// digest has a learner for each of its learn lists. Batch b of learner i is list 1 + b*len + i.
type digest struct {
	config   *p4v1.DigestEntry_Config
	learners []*extern.Learner
}

// longestList stands for a max_list_size of 0, which leaves the size to the server.
const longestList = 1024

func (s *Store) writeDigest(op p4v1.Update_Type, e *p4v1.DigestEntry) error {
	described, err := s.Schema.Digests.Get(e.GetDigestId())
	if err != nil {
		return err
	}
	if described.Unsupported != nil {
		return schema.Within(described.Unsupported, "digest", described.Name)
	}
	s.digests.mu.Lock()
	defer s.digests.mu.Unlock()
	d := s.digests.enabled[e.DigestId]
	if err := checkPresence(op, d != nil, "configuration of digest", e.DigestId); err != nil {
		return err
	}
	if op == p4v1.Update_DELETE {
		d.close()
		delete(s.digests.enabled, e.DigestId)
		return nil
	}
	c := e.Config
	if min(c.GetMaxTimeoutNs(), c.GetAckTimeoutNs(), int64(c.GetMaxListSize())) < 0 {
		return schema.Invalid("digest %s: timeouts and the list size cannot be negative", described.Name)
	}
	// To P4Runtime a timeout of 0 means at once, and to a learner it means never.
	config := extern.LearnConfig{
		MaxSamples: int(cmp.Or(c.GetMaxListSize(), longestList)),
		Timeout:    time.Duration(max(c.GetMaxTimeoutNs(), 1)), AckTimeout: time.Duration(max(c.GetAckTimeoutNs(), 1)),
	}
	if c.GetMaxTimeoutNs() == 0 {
		config.MaxSamples = 1
	}
	if d == nil {
		d = s.enable(described, config)
		s.digests.enabled[e.DigestId] = d
	}
	d.config = c
	for _, l := range d.learners {
		l.Configure(config)
	}
	return nil
}

func (s *Store) enable(described *schema.Digest, config extern.LearnConfig) *digest {
	d := new(digest)
	for i, list := range described.Lists {
		source := s.Instance.Digests[list.Index]
		l := source.NewLearner(config)
		l.Subscribe(func(b extern.DigestList) {
			out := &p4v1.DigestList{
				DigestId: described.ID, ListId: 1 + b.ID*uint64(len(described.Lists)) + uint64(i), Timestamp: time.Now().UnixNano(),
			}
			for sample := range slices.Chunk(b.Data, max(source.SampleSize(), 1)) {
				out.Data = append(out.Data, described.Encode(list, sample))
			}
			s.host.Notify(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Digest{Digest: out}})
		})
		d.learners = append(d.learners, l)
	}
	return d
}

func (d *digest) close() {
	for _, l := range d.learners {
		l.Close()
	}
}

func (s *Store) readDigests(filter *p4v1.DigestEntry, emit Emit) error {
	return each(&s.Schema.Digests, filter.GetDigestId(), func(described *schema.Digest) error {
		config, enabled := s.digestConfig(described.ID)
		if !enabled {
			return nil
		}
		return emit(&p4v1.Entity{Entity: &p4v1.Entity_DigestEntry{DigestEntry: &p4v1.DigestEntry{DigestId: described.ID, Config: config}}})
	})
}

func (s *Store) digestConfig(id uint32) (config *p4v1.DigestEntry_Config, enabled bool) {
	s.digests.mu.Lock()
	defer s.digests.mu.Unlock()
	if d := s.digests.enabled[id]; d != nil {
		return d.config, true
	}
	return nil, false
}

// Acknowledge lets the samples of a digest list be sent again. It may be called at any time.
func (s *Store) Acknowledge(ack *p4v1.DigestListAck) error {
	if _, err := s.Schema.Digests.Get(ack.GetDigestId()); err != nil {
		return err
	}
	s.digests.mu.Lock()
	defer s.digests.mu.Unlock()
	if d := s.digests.enabled[ack.DigestId]; d != nil && ack.ListId != 0 {
		n := uint64(len(d.learners))
		d.learners[(ack.ListId-1)%n].AckBatch((ack.ListId - 1) / n)
	}
	return nil
}

// ForgetDigests lets every sample be sent again, for a new primary that has seen none of them.
// It may be called at any time.
func (s *Store) ForgetDigests() {
	s.digests.mu.Lock()
	defer s.digests.mu.Unlock()
	for _, d := range s.digests.enabled {
		for _, l := range d.learners {
			l.AckAll()
		}
	}
}

// Close switches the digests off.
func (s *Store) Close() {
	s.digests.mu.Lock()
	defer s.digests.mu.Unlock()
	for _, d := range s.digests.enabled {
		d.close()
	}
	clear(s.digests.enabled)
}
