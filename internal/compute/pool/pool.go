// Package pool keeps large scratch values for reuse.
package pool

import "sync"

// Pool is a free list. Unlike sync.Pool it is typed, and is shared by all cores,
// so it never holds more values than were once in use together.
type Pool[T any] struct {
	mu   sync.Mutex
	free []T
}

// Get returns a value that was put back, or else a fresh one.
func (p *Pool[T]) Get(fresh func() T) T {
	p.mu.Lock()
	if len(p.free) == 0 {
		p.mu.Unlock()
		return fresh()
	}
	defer p.mu.Unlock()
	var none T
	last := len(p.free) - 1
	v := p.free[last]
	p.free[last], p.free = none, p.free[:last]
	return v
}

// Put hands a value back.
func (p *Pool[T]) Put(v T) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, v)
}
