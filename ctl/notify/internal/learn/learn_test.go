package learn_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bmx-switch/bmx/ctl/notify/internal/learn"
)

func add(l *learn.List, samples string) {
	for i := range len(samples) {
		l.Add([]byte(samples[i : i+1]))
	}
}

// pass moves synctest's clock on.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestBatches(t *testing.T) {
	for _, c := range []struct {
		name string
		do   func(*learn.List)
		want string
	}{
		{"a duplicate is filtered", func(l *learn.List) { add(l, "aab") }, "0:a 1:b"},
		{"a batch's acknowledgement lets its samples through", func(l *learn.List) {
			add(l, "ab")
			l.AcknowledgeBatch(0)
			add(l, "ab")
		}, "0:a 1:b 2:a"},
		{"single samples are acknowledged, and bad places ignored", func(l *learn.List) {
			l.SetSize(2)
			add(l, "ab")
			l.Acknowledge(0, []int32{-1, 1, 1, 2})
			l.Acknowledge(7, []int32{0})
			add(l, "abc")
		}, "0:ab 1:bc"},
		{"a late acknowledgement leaves a newer batch alone", func(l *learn.List) {
			l.SetSize(2)
			add(l, "ab")
			l.Acknowledge(0, []int32{0})
			add(l, "ac")
			l.AcknowledgeBatch(0)
			add(l, "abd")
		}, "0:ab 1:ac 2:bd"},
		{"the timeout runs from the first sample", func(l *learn.List) {
			l.SetSize(9)
			add(l, "a")
			pass(999 * time.Millisecond)
			add(l, "b")
			pass(time.Millisecond)
			add(l, "c")
		}, "0:ab"},
		{"no timeout", func(l *learn.List) {
			l.SetSize(9)
			l.SetTimeout(0)
			add(l, "a")
			pass(time.Hour)
		}, ""},
		{"a smaller size sends what waits", func(l *learn.List) {
			l.SetSize(9)
			add(l, "ab")
			l.SetSize(2)
		}, "0:ab"},
		{"a reset forgets", func(l *learn.List) {
			add(l, "ab")
			l.Reset()
			add(l, "b")
		}, "0:a 1:b 0:b"},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var got []string
				l := learn.New(func(b learn.Batch) { got = append(got, fmt.Sprintf("%d:%s", b.ID, strings.Join(b.Samples, ""))) })
				c.do(l)
				l.Reset()
				if strings.Join(got, " ") != c.want {
					t.Errorf("got %q, want %q", got, c.want)
				}
			})
		})
	}
}

func TestTheOldestSampleIsForgottenAtTheLimit(t *testing.T) {
	last := ""
	l := learn.New(func(b learn.Batch) { last = b.Samples[0] })
	for i := range learn.MaxPending + 1 {
		l.Add([]byte(strconv.Itoa(i)))
	}
	if l.Add([]byte("1")); last == "1" {
		t.Error("the second oldest was forgotten")
	}
	if l.Add([]byte("0")); last != "0" {
		t.Error("the oldest is still filtered")
	}
}
