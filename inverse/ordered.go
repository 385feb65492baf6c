package inverse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// fork returns a source of its own for one of several parallel tasks.
func fork(rng *rand.Rand) *rand.Rand { return rand.New(rand.NewPCG(rng.Uint64(), rng.Uint64())) }

// inOrder runs n tasks in parallel, at most workers at a time (0: one a core),
// each with its own source. The functions that they return are called one at a
// time, in order. It returns the error of the earliest task that fails. A panic in
// either kind of function reaches the caller.
func inOrder(ctx context.Context, n, workers int, rng *rand.Rand,
	task func(i int, rng *rand.Rand) (finish func() error, err error),
) error {
	if rng == nil {
		return errNoRand
	}
	q := &queue{length: n, rng: rng}
	q.changed.L = &q.mu
	workers = min(n, cmp.Or(workers, runtime.GOMAXPROCS(0)))
	par.Tasks(workers, workers, func(int) {
		for i, source, ok := q.take(); ok; i, source, ok = q.take() {
			q.run(i, func() (func() error, error) {
				if err := ctx.Err(); err != nil {
					return nil, err
				}
				return task(i, source)
			})
		}
	})
	return q.first
}

// errPanicked stops the other workers. The caller gets the panic itself.
var errPanicked = errors.New("a task panicked")

// queue hands out the tasks of inOrder, and gives each its turn to finish.
type queue struct {
	length int
	rng    *rand.Rand

	mu         sync.Mutex
	changed    sync.Cond
	next, turn int
	first      error
}

func (q *queue) take() (i int, source *rand.Rand, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.next == q.length || q.first != nil {
		return 0, nil, false
	}
	q.next++
	return q.next - 1, fork(q.rng), true
}

// await waits for the turn of task i, and tells whether all before it succeeded.
func (q *queue) await(i int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.turn != i {
		q.changed.Wait()
	}
	return q.first == nil
}

// run does task i, and passes the turn on however that ends.
func (q *queue) run(i int, task func() (finish func() error, err error)) {
	outcome := errPanicked
	defer func() {
		q.await(i)
		q.mu.Lock()
		defer q.mu.Unlock()
		q.first = cmp.Or(q.first, outcome)
		q.turn++
		q.changed.Broadcast()
	}()
	finish, err := task()
	if err == nil && q.await(i) {
		err = finish()
	}
	outcome = err
}

// runChains runs n chains in parallel. The first error or panic stops them all.
func runChains(ctx context.Context, n int, run func(ctx context.Context, i int) error) error {
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	par.Tasks(n, 0, func(i int) {
		err := errPanicked
		defer func() {
			if err != nil {
				stop(fmt.Errorf("chain %d: %w", i, err))
			}
		}()
		err = run(running, i)
	})
	if running.Err() != nil {
		return cmp.Or(ctx.Err(), context.Cause(running))
	}
	return nil
}
