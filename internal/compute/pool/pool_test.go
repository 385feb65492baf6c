package pool

import (
	"runtime"
	"testing"
	"time"
)

func TestAPoolKeepsWhatIsUsedAndLetsGoOfTheRest(t *testing.T) {
	var p Pool[int]
	const idle, busy = 1, 2
	p.Put(idle)
	p.Put(busy)
	size := func() int {
		p.mu.Lock()
		defer p.mu.Unlock()
		return len(p.free)
	}
	for tries := 0; size() > 1; tries++ {
		if tries == 5000 {
			t.Fatal("the idle value stays")
		}
		value := p.Get(func() int { return 0 })
		if p.Put(value); value != busy {
			t.Fatalf("got %d, want the value that is in use", value)
		}
		runtime.GC()
		time.Sleep(time.Millisecond) // the pool hears of a collection in another goroutine
	}
	if value := p.Get(func() int { return 0 }); value != busy {
		t.Errorf("the pool kept %d", value)
	}
}
