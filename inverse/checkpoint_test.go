package inverse_test

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"reflect"
	"slices"
	"testing"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/model"
)

// checkpoints returns a run and the binary checkpoint of each iteration.
func checkpoints(minimize minimizer, m model.Model, settings options) (inverse.Result, [][]byte) {
	var kept []*inverse.Checkpoint
	settings.Progress = func(it inverse.Iteration) error {
		kept = append(kept, it.Checkpoint)
		return nil
	}
	r := must(minimize(context.Background(), m, nil, settings))
	var saved [][]byte
	for _, c := range kept {
		saved = append(saved, must(c.MarshalBinary()))
	}
	return r, saved
}

func TestAResumedRunFollowsTheUnbrokenOne(t *testing.T) {
	eachMinimizer(t, func(t *testing.T, minimize minimizer) {
		p := deblur(20, true, 0.5)
		p.forward.wall = 3
		var c inverse.Checkpoint
		for _, upper := range [][]float64{slices.Repeat([]float64{2}, 20), nil} {
			want, saved := checkpoints(minimize, p.Bayesian, options{Upper: upper})
			for i, data := range saved {
				check(c.UnmarshalBinary(data))
				got := must(minimize(t.Context(), p.Bayesian, nil, options{Upper: upper, Resume: &c}))
				if got.Point = want.Point; !reflect.DeepEqual(got, want) {
					t.Fatalf("resumed at %d:\n%v\nwant\n%v", i, got.History, want.History)
				}
			}
		}
		for _, other := range []problem{deblur(20, true, 0.6), deblur(21, true, 0.5)} {
			if _, err := minimize(t.Context(), other, nil, options{Resume: &c}); !errors.Is(err, model.ErrInput) {
				t.Errorf("with another model: %v", err)
			}
		}
	})
}

func TestDamagedCheckpointsAreRefused(t *testing.T) {
	_, saved := checkpoints(inverse.LBFGS, rosenbrock{}, options{})
	data := saved[3]
	var c inverse.Checkpoint
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 4
		if !errors.Is(c.UnmarshalBinary(data[:i]), model.ErrInput) ||
			!errors.Is(c.UnmarshalBinary(flipped), model.ErrInput) {
			t.Fatalf("damage at byte %d went unseen", i)
		}
	}
	check(c.UnmarshalBinary(data))
	_, err := inverse.NewtonCG(t.Context(), rosenbrock{}, nil, inverse.NewtonSettings{Resume: &c})
	if !errors.Is(err, model.ErrInput) {
		t.Errorf("with another method: %v", err)
	}
}

func FuzzCheckpoint(f *testing.F) {
	methods := []minimizer{inverse.LBFGS, newtonWith(inverse.NewtonSettings{TrustRegion: true})}
	for _, minimize := range methods {
		_, saved := checkpoints(minimize, rosenbrock{}, options{})
		f.Add(saved[2][:len(saved[2])-crc32.Size])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var c, again inverse.Checkpoint
		err := c.UnmarshalBinary(binary.LittleEndian.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body)))
		if err != nil {
			if !errors.Is(err, model.ErrInput) {
				t.Fatal(err)
			}
			return
		}
		if err := again.UnmarshalBinary(must(c.MarshalBinary())); err != nil {
			t.Fatal(err)
		}
		for _, minimize := range methods {
			r, err := minimize(t.Context(), rosenbrock{}, nil, options{Resume: &c, MaxIterations: 6})
			if err == nil && r.Point == nil {
				t.Fatal("no error and no result")
			}
		}
	})
}
