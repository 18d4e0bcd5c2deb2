package rcu

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/spin"
)

// taskQueue is a ring that the control side fills and workers empty. A task is published whole, by one
// store, so a control thread that stops at any instruction holds up no worker.
type taskQueue struct {
	posted, done atomic.Uint64 // counts of tasks
	wake         atomic.Pointer[func()]

	running spin.Lock
	ring    [256]func()

	posting sync.Mutex    // among control threads
	seen    atomic.Uint64 // Domain.batches when a caller last waited for a stepped worker
}

// Ticket names a task that was posted. The zero Ticket is always done.
type Ticket uint64

// SetWake says how to make a sleeping worker call Enter. It is nil, as at first, while workers have no
// threads of their own. A caller that finds none running then stands in as a worker, and runs its tasks.
func (d *Domain) SetWake(wake func()) {
	if wake == nil {
		d.tasks.wake.Store(nil)
	} else {
		d.tasks.wake.Store(&wake)
	}
}

func (q *taskQueue) runUpTo(last uint64) {
	q.running.Lock()
	for n := q.done.Load(); n < last; n++ {
		task := &q.ring[n%uint64(len(q.ring))]
		(*task)()
		*task = nil
		q.done.Store(n + 1)
	}
	q.running.Unlock()
}

// Post has a worker run a task between two of its batches, after the tasks that were posted earlier.
// Other workers may be in a batch meanwhile. The task must be short, and must not block or allocate.
//
// Every batch that runs after Post has returned sees the task's effect. But a sleeping worker is not
// woken for it, so the caller itself sees the effect only after Finish.
func (d *Domain) Post(task func()) Ticket {
	t := d.enqueue(task)
	if d.tasks.wake.Load() == nil {
		d.Finish(t)
		return t
	}
	s := d.Stamp()
	waitUntil(func() bool { return d.Done(t) || d.Passed(s) })
	return t
}

// Run is Post and Finish.
func (d *Domain) Run(task func()) { d.Finish(d.enqueue(task)) }

func (d *Domain) enqueue(task func()) Ticket {
	q := &d.tasks
	q.posting.Lock()
	defer q.posting.Unlock()
	n, size := q.posted.Load(), uint64(len(q.ring))
	if n >= size {
		d.Finish(Ticket(n - size + 1))
	}
	q.ring[n%size] = task
	q.posted.Store(n + 1)
	return Ticket(n + 1)
}

// Done reports whether a task has run.
func (d *Domain) Done(t Ticket) bool { return d.tasks.done.Load() >= uint64(t) }

// Finish returns once a task has run.
func (d *Domain) Finish(t Ticket) {
	if d.Done(t) {
		return
	}
	q := &d.tasks
	if wake := q.wake.Load(); wake != nil {
		(*wake)()
		waitUntil(func() bool { return d.Done(t) || q.wake.Load() == nil })
	} else if batches := d.batches(); q.seen.Swap(batches) != batches || d.busy() {
		// Somebody has been stepping a worker, and is likely to do so again.
		const patience = 200 * time.Microsecond
		start := time.Now()
		waitUntil(func() bool { return d.Done(t) || time.Since(start) > patience && !d.busy() })
	}
	if !d.Done(t) {
		// Tasks take no locks when there is one worker, so its batch must end. Its next waits in Enter.
		d.Synchronize()
		q.runUpTo(uint64(t))
	}
}

// WhileIdle calls read if no worker is in a batch, and reports whether none ran meanwhile. Only then is
// what it read any good. That is much quicker than waking a worker to run it as a task.
func (d *Domain) WhileIdle(read func()) bool {
	q := &d.tasks
	batches, posted := d.batches(), q.posted.Load()
	if d.busy() || !d.Done(Ticket(posted)) {
		return false
	}
	read()
	q.seen.Add(0) // a barrier: read's loads come before those below
	return !d.busy() && d.batches() == batches && q.posted.Load() == posted
}
