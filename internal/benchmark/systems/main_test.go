package main

import (
	"encoding/json"
	"math"
	"os"
	"path/filepath"
	"testing"
)

const folder = "../../../testdata/reference"

// The values in systems.json are hIPPYlib's, with quadrature of degree 8.
func TestSystemsGiveTheReferenceValues(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(folder, "systems.json"))
	if err != nil {
		t.Fatal(err)
	}
	var reference map[string]values
	if err := json.Unmarshal(text, &reference); err != nil {
		t.Fatal(err)
	}
	for name := range systems {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && name == "rubber" {
				t.Skip("slow under the race detector")
			}
			got, err := run(t.Context(), folder, name, 0, 8)
			if err != nil {
				t.Fatal(err)
			}
			want := reference[name]
			for what, pair := range map[string][2]float64{
				"unknowns":   {float64(got.StateDOFs), float64(want.StateDOFs)},
				"parameters": {float64(got.Parameters), float64(want.Parameters)},
				"misfit":     {got.Misfit, want.Misfit},
				"gᵀh":        {got.GH, want.GH},
				"hᵀHh":       {got.HHH, want.HHH},
				"kᵀHh":       {got.KHH, want.KHH},
				"hᵀGh":       {got.HGNH, want.HGNH},
				"kᵀGh":       {got.KGNH, want.KGNH},
			} {
				difference := math.Abs(pair[0]/pair[1] - 1)
				t.Logf("%s differs by %.1e", what, difference)
				if !(difference <= 1e-6) {
					t.Errorf("%s is %v, want %v", what, pair[0], pair[1])
				}
			}
		})
	}
}
