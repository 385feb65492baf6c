// Package pool keeps large scratch values for reuse.
package pool

import (
	"runtime"
	"slices"
	"sync"
	"weak"
)

// idleCycles is how many garbage collections a value may lie unused. With fewer, the
// scratch of one Newton step would be gone by the next.
const idleCycles = 4

// Pool is a free list. Unlike sync.Pool it is typed, and is shared by all cores,
// so it never holds more values than were once in use together. Like that, it lets go of
// values that are no longer asked for.
type Pool[T any] struct {
	mu      sync.Mutex
	free    []entry[T] // the longest unused first
	cycle   int
	watches bool // for the next collection
}

type entry[T any] struct {
	value T
	since int // a cycle
}

// Get returns a value that was put back, or else a fresh one.
func (p *Pool[T]) Get(fresh func() T) T {
	p.mu.Lock()
	if len(p.free) == 0 {
		p.mu.Unlock()
		return fresh()
	}
	defer p.mu.Unlock()
	last := len(p.free) - 1
	v := p.free[last].value
	p.free[last], p.free = entry[T]{}, p.free[:last]
	return v
}

// Put hands a value back.
func (p *Pool[T]) Put(v T) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, entry[T]{v, p.cycle})
	if !p.watches {
		p.watch()
	}
}

// watch has age called after the next collection, without keeping the pool's owner alive.
func (p *Pool[T]) watch() {
	p.watches = true
	type bait struct{ _ *bait } // with a pointer, it shares its allocation with nothing
	runtime.AddCleanup(new(bait), func(pool weak.Pointer[Pool[T]]) {
		if p := pool.Value(); p != nil {
			p.age()
		}
	}, weak.Make(p))
}

func (p *Pool[T]) age() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cycle++
	p.free = slices.DeleteFunc(p.free, func(e entry[T]) bool { return p.cycle-e.since >= idleCycles })
	if p.watches = false; len(p.free) > 0 {
		p.watch()
	}
}
