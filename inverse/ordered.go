package inverse

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"sync"

	"github.com/pdefit/pdefit/internal/compute/par"
)

// fork returns a source of its own for one of several parallel tasks.
func fork(rng *rand.Rand) *rand.Rand { return rand.New(rand.NewPCG(rng.Uint64(), rng.Uint64())) }

// inOrder runs n tasks in parallel, at most workers at a time (0: one a core),
// each with its own source. The functions that they return are called one at a
// time, in order. It returns the error of the earliest task that fails.
func inOrder(ctx context.Context, n, workers int, rng *rand.Rand, task func(i int, rng *rand.Rand) (finish func() error, err error)) error {
	if rng == nil {
		return errNoRand
	}
	var (
		mu         sync.Mutex
		changed    = sync.NewCond(&mu)
		next, turn int
		first      error
	)
	par.Do(min(n, cmp.Or(workers, runtime.GOMAXPROCS(0))), func(int) {
		mu.Lock()
		for next < n && first == nil {
			i, source := next, fork(rng)
			next++
			mu.Unlock()
			var finish func() error
			err := ctx.Err()
			if err == nil {
				finish, err = task(i, source)
			}
			mu.Lock()
			for turn != i {
				changed.Wait()
			}
			if first == nil && err == nil {
				err = finish()
			}
			if first == nil {
				first = err
			}
			turn++
			changed.Broadcast()
		}
		mu.Unlock()
	})
	return first
}
