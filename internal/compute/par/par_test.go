package par

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"
)

func TestNestedLoopsVisitEveryIndexOnce(t *testing.T) {
	var visits [40][50]atomic.Int32
	Do(40, func(i int) { Do(50, func(j int) { visits[i][j].Add(1) }) })
	for i := range visits {
		for j := range visits[i] {
			if n := visits[i][j].Load(); n != 1 {
				t.Fatalf("item %d, %d ran %d times", i, j, n)
			}
		}
	}
}

func TestTryReturnsTheFirstError(t *testing.T) {
	err := Try(100, func(i int) error {
		if i%7 == 6 {
			return fmt.Errorf("item %d", i)
		}
		return nil
	})
	if err == nil || err.Error() != "item 6" {
		t.Errorf("got %v, want item 6", err)
	}
}

func TestSumIsTheSameOnAnyNumberOfCores(t *testing.T) {
	sum := func(cores int) float64 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		return Sum(100000, 100, func(lo, hi int) (s float64) {
			for i := lo; i < hi; i++ {
				s += 1 / float64(i+1)
			}
			return s
		})
	}
	if one, five := sum(1), sum(5); one != five {
		t.Errorf("one core gives %v, five give %v", one, five)
	}
}

func TestAPanicReachesTheCaller(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	cause := errors.New("planted")
	for bad := range 8 {
		var running atomic.Int32
		func() {
			defer func() {
				if err, _ := recover().(error); !errors.Is(err, cause) || running.Load() != 0 {
					t.Errorf("recovered %v, with %d items still running", err, running.Load())
				}
			}()
			_ = Try(8, func(i int) error {
				running.Add(1)
				defer running.Add(-1)
				Range(8, 1, func(lo, _ int) {
					if time.Sleep(100 * time.Microsecond); i == bad && lo == bad {
						panic(cause)
					}
				})
				return nil
			})
		}()
	}
}

func TestTasksRunTogetherAfterABackOff(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	defer aloneUntil.Store(aloneUntil.Swap(math.MaxInt64))
	meeting := make(chan struct{})
	err := TryTasks(2, func(int) error {
		select {
		case meeting <- struct{}{}:
		case <-meeting:
		case <-time.After(20 * time.Second):
			return errors.New("the task ran alone")
		}
		return nil
	})
	if err != nil || busy.Load() != 0 {
		t.Errorf("error %v, with %d cores still counted as busy", err, busy.Load())
	}
}

func TestAPanicInATaskReachesTheCaller(t *testing.T) {
	cause := errors.New("planted")
	for bad := range 4 {
		func() {
			defer func() {
				if err, _ := recover().(error); !errors.Is(err, cause) || busy.Load() != 0 {
					t.Errorf("recovered %v, with %d cores still counted as busy", err, busy.Load())
				}
			}()
			Tasks(4, 3, func(i int) {
				if i == bad {
					panic(cause)
				}
			})
		}()
	}
}

func TestBesideRunsAlongsideAndHandsOnAPanic(t *testing.T) {
	ask, answer := make(chan int), 0
	wait := Beside(func() { answer = <-ask })
	ask <- 7 // would block if the task had not begun
	if wait(); answer != 7 {
		t.Errorf("the task got %d", answer)
	}
	if wait(); busy.Load() != 0 {
		t.Errorf("%d cores are still taken", busy.Load())
	}
	defer func() {
		if recover() == nil {
			t.Error("the task's panic was lost")
		}
	}()
	Beside(func() { panic("in the task") })()
}

func TestTogetherReturnsTheFirstError(t *testing.T) {
	first, second := errors.New("first"), errors.New("second")
	ran := false
	err := Together(
		func() error { ran = true; return nil },
		func() error { return first },
		func() error { return second })
	if !ran || err != first {
		t.Errorf("ran %v, with the error %v", ran, err)
	}
}

func TestCloneCopiesALongVector(t *testing.T) {
	v := make([]float64, 300_001)
	for i := range v {
		v[i] = float64(i)
	}
	if copied := Clone(v); !slices.Equal(copied, v) || &copied[0] == &v[0] {
		t.Error("the clone differs, or shares its memory")
	}
}
