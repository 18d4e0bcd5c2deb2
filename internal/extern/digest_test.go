package extern_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/extern"
)

// learning is a digest of one-byte samples, with a clock that the test moves.
type learning struct {
	*extern.Digest
	now     atomic.Int64
	batches chan extern.DigestList
}

func newLearning(c extern.LearnConfig) *learning {
	l := &learning{batches: make(chan extern.DigestList, 64)}
	l.Digest = extern.NewDigest(1, 2, l.now.Load)
	l.Learner().Configure(c)
	l.Learner().Subscribe(func(b extern.DigestList) { l.batches <- b })
	return l
}

// expect moves the clock, emits the samples, and compares the batches that follow.
func (l *learning) expect(t *testing.T, wait time.Duration, samples, want string) {
	t.Helper()
	l.now.Add(int64(wait))
	for _, b := range []byte(samples) {
		l.Emit(1, []byte{b})
	}
	l.Poll()
	var got []string
	for len(l.batches) > 0 {
		b := <-l.batches
		got = append(got, fmt.Sprintf("%d:%s", b.ID, b.Data))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("after %q: got %q, want %q", samples, got, want)
	}
}

func TestDigestsAreBatchedBySizeAndTime(t *testing.T) {
	l := newLearning(extern.LearnConfig{MaxSamples: 3, Timeout: time.Hour})
	l.expect(t, 0, "abacdefg", "0:abc 1:def")
	l.expect(t, time.Hour-1, "h", "")
	l.expect(t, 1, "", "2:gh")
	l.Learner().SetTimeout(0)
	l.expect(t, 0, "ij", "")
	l.expect(t, 100*time.Hour, "", "")
	l.Learner().SetMaxSamples(2)
	l.expect(t, 0, "", "3:ij")
}

func TestDuplicatesWaitForAcknowledgement(t *testing.T) {
	l := newLearning(extern.LearnConfig{MaxSamples: 2, AckTimeout: time.Hour})
	l.expect(t, 0, "abab", "0:ab")
	l.Learner().Ack(0, 1, 1, -1, 2)
	l.expect(t, time.Minute, "abc", "1:bc")
	l.Learner().AckBatch(0) // frees a, but b now belongs to batch 1
	l.Learner().AckBatch(7)
	l.expect(t, 0, "bad", "2:ad")
	l.expect(t, time.Hour-1, "abcd", "")
	l.expect(t, 1, "abcd", "3:ab 4:cd")
	l.Learner().Reset()
	l.expect(t, 0, "ab", "0:ab")
}

func TestLearnersAreIndependent(t *testing.T) {
	d := extern.NewDigest(1, 1, func() int64 { return 0 })
	if d.Wanted() {
		t.Error("wanted with no subscriber")
	}
	var first, second atomic.Int32
	d.Learner().SetMaxSamples(1)
	cancel := d.Learner().Subscribe(func(extern.DigestList) { first.Add(1) })
	other := d.NewLearner(extern.LearnConfig{})
	other.Subscribe(func(b extern.DigestList) { second.Add(1); other.AckBatch(b.ID) })
	for range 3 {
		d.Emit(0, []byte{1})
		d.Poll()
	}
	cancel()
	other.Close()
	if first.Load() != 1 || second.Load() != 3 || d.Wanted() {
		t.Errorf("%d and %d batches, want 1 and 3; still wanted: %v", first.Load(), second.Load(), d.Wanted())
	}
}

func TestEverySampleIsDeliveredOrCountedAsLost(t *testing.T) {
	const workers, each = 3, 40_000
	start := time.Now()
	d := extern.NewDigest(4, workers, func() int64 { return int64(time.Since(start)) })
	d.Learner().Configure(extern.LearnConfig{MaxSamples: 1000, Timeout: time.Millisecond})
	arrived, emitted := make(chan int, workers*each), make(chan struct{})
	d.Learner().Subscribe(func(b extern.DigestList) {
		<-emitted // a stalled subscriber
		arrived <- b.Samples
	})
	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			for n := range each {
				d.Emit(w, binary.BigEndian.AppendUint32(nil, uint32(w*each+n)))
			}
		})
	}
	wg.Wait()
	close(emitted)
	if d.Lost() == 0 {
		t.Error("nothing was counted as lost")
	}
	for missing := workers*each - int(d.Lost()); missing != 0; {
		select {
		case n := <-arrived:
			missing -= n
		case <-time.After(time.Minute):
			t.Fatalf("%d samples are unaccounted for", missing)
		}
	}
}
