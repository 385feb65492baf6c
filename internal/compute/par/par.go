// Package par runs short loops on all cores.
//
// Work is split by its size alone, never by the number of cores, so results are
// the same to the last bit on any machine size.
package par

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// spin is how long an idle helper polls before it exits. Waking a sleeping
// thread takes as long as many of the loops that it would help with.
const spin = 300 * time.Microsecond

type job struct {
	body       func(int)
	n          int64
	next, done atomic.Int64
}

var (
	mu      sync.Mutex
	open    []*job       // jobs with items that nobody has claimed
	pending atomic.Int32 // len(open), readable without the lock
	helpers atomic.Int32
)

func (j *job) work() {
	for {
		i := j.next.Add(1) - 1
		if i >= j.n {
			return
		}
		if i == j.n-1 {
			j.close()
		}
		j.body(int(i))
		j.done.Add(1)
	}
}

func (j *job) close() {
	mu.Lock()
	defer mu.Unlock()
	for k, other := range open {
		if other == j {
			last := len(open) - 1
			copy(open[k:], open[k+1:])
			open[last] = nil
			open = open[:last]
			pending.Add(-1)
			return
		}
	}
}

// oldest returns the open job that is likely to have the largest items.
func oldest() *job {
	if pending.Load() == 0 {
		return nil
	}
	mu.Lock()
	defer mu.Unlock()
	if len(open) == 0 {
		return nil
	}
	return open[0]
}

func help() {
	defer helpers.Add(-1)
	idle := time.Now()
	for polls := 1; ; polls++ {
		if j := oldest(); j != nil {
			j.work()
			idle = time.Now()
		} else if polls%4096 == 0 && time.Since(idle) > spin {
			return
		}
	}
}

// Do calls body(0), …, body(n−1), in parallel, and returns when all have. Calls
// may nest and may come from several goroutines. The bodies may wait for each
// other, so a panic in one is not caught, and on a helper it ends the process.
// Try, Range and Sum hand it to their caller instead.
func Do(n int, body func(i int)) {
	cores, start := 1, time.Duration(0)
	if n > 1 {
		cores, start = runtime.GOMAXPROCS(0), time.Since(epoch)
	}
	if cores == 1 || start < time.Duration(aloneUntil.Load()) {
		for i := range n {
			body(i)
		}
		return
	}
	j := &job{body: body, n: int64(n)}
	mu.Lock()
	open = append(open, j)
	pending.Add(1)
	for int(helpers.Load()) < min(cores, n)-1 {
		helpers.Add(1)
		go help()
	}
	mu.Unlock()
	j.work()
	j.wait(start)
}

func (j *job) wait(start time.Duration) {
	if j.done.Load() == j.n {
		return
	}
	idle := time.Since(epoch)
	for polls := 1; j.done.Load() < j.n; polls++ {
		if polls%4096 == 0 && time.Since(epoch)-idle > spin {
			time.Sleep(spin / 4)
		}
	}
	if now := time.Since(epoch); now-idle > 2*(idle-start)+time.Millisecond && idle-start < 2*time.Millisecond {
		noteStall(now, now-idle)
	}
}

// On a crowded machine a helper often loses its core in the middle of an item,
// and the caller waits far longer than the loop would have taken. When that
// happens again and again, loops run without helpers for a while.
const stallWindow, stallCount, stallShare, aloneFor = 100 * time.Millisecond, 5, 5, 500 * time.Millisecond

var (
	epoch      = time.Now()
	aloneUntil atomic.Int64
	stalls     struct {
		since, total time.Duration
		count        int
	}
)

func noteStall(now, length time.Duration) {
	mu.Lock()
	defer mu.Unlock()
	if now-stalls.since > stallWindow {
		stalls.since, stalls.total, stalls.count = now, 0, 0
	}
	stalls.total += length
	if stalls.count++; stalls.count >= stallCount && stalls.total > stallWindow/stallShare {
		aloneUntil.Store(int64(now + aloneFor))
	}
}

// relayed is Do for bodies that are independent. If one panics, it lets those
// under way finish, and then panics in the caller with the cause and its stack.
func relayed(n int, body func(i int)) {
	var caught atomic.Pointer[error]
	Do(n, func(i int) {
		defer func() {
			if cause := recover(); cause != nil {
				err, ok := cause.(error)
				if !ok {
					err = fmt.Errorf("%v", cause)
				}
				caught.CompareAndSwap(nil, new(fmt.Errorf("%w\n\n%s", err, debug.Stack())))
			}
		}()
		if caught.Load() == nil {
			body(i)
		}
	})
	if err := caught.Load(); err != nil {
		panic(*err)
	}
}

// Try is Do for a body that can fail. It returns the error of the lowest index,
// and skips higher indices once one has failed.
func Try(n int, body func(i int) error) error {
	var (
		lock   sync.Mutex
		failed atomic.Int64
		first  error
	)
	failed.Store(int64(n))
	relayed(n, func(i int) {
		if int64(i) > failed.Load() {
			return
		}
		if err := body(i); err != nil {
			lock.Lock()
			defer lock.Unlock()
			if int64(i) < failed.Load() {
				failed.Store(int64(i))
				first = err
			}
		}
	})
	return first
}

// maxChunks bounds the pieces of one range.
const maxChunks = 64

func chunks(n, grain int) int { return max(1, min(n/grain, maxChunks)) }

// Range calls body on pieces of [0, n) that hold at least grain items each.
func Range(n, grain int, body func(lo, hi int)) {
	k := chunks(n, grain)
	if k == 1 {
		body(0, n)
		return
	}
	relayed(k, func(i int) { body(i*n/k, (i+1)*n/k) })
}

// Sum is Range for a body with a result. It adds the results in order.
func Sum(n, grain int, body func(lo, hi int) float64) float64 {
	k := chunks(n, grain)
	if k == 1 {
		return body(0, n)
	}
	parts := make([]float64, k)
	relayed(k, func(i int) { parts[i] = body(i*n/k, (i+1)*n/k) })
	total := 0.0
	for _, p := range parts {
		total += p
	}
	return total
}
