package spec

import (
	"path/filepath"
	"strings"
	"testing"
)

func loadWith(t *testing.T, keys string) (*Study, error) {
	scans := `"scans": [{"day": 0, "file": "a", "outline": "c"}, {"day": 1, "file": "b", "outline": "d"}]`
	return Load(write(t, filepath.Join(t.TempDir(), "study.json"), "{"+scans+", "+keys+"}"))
}

func TestKeysOfTheMethodLoadAgain(t *testing.T) {
	for _, keys := range []string{
		`"method": "adaptive", "solver_voxel": 2, "parameter_spacing": 4, "margin": 8, "diffusion_step": 0.5, "scan_weight": 0`,
		`"segmentation": {"1": 1, "4": "Cavity", "9": "unknown"}, "misfit": "ranges", "anatomy": "t1.nii"`,
		`"segmentation": "brats-2021", "death_rate": {}`,
		`"adc": true, "death_rate": 0`,
		`"adc": {"unit": 1e-6, "minimum": 0.0005}, "treatment": {"radiotherapy": {"fractions": {"day": 0, "dose": 2}, "clearance": {"median": 0.1}}}`,
	} {
		s, err := loadWith(t, keys)
		if err != nil {
			t.Fatal(err)
		}
		checkRoundTrip(t, s)
	}
}

func TestKeysOfTheMethodThatClash(t *testing.T) {
	for keys, words := range map[string]string{
		`"method": "classic", "margin": 5`:     "whole domain",
		`"mesh": "m.msh", "solver_voxel": 2`:   "as it is",
		`"misfit": "ranges"`:                   "only labels",
		`"segmentation": "brats"`:              "brats-2024",
		`"adc": {"minimum": 600}`:              "mm²/s",
		`"adc": true, "capacity": 100`:         "already gives",
		`"scan_weight": 2`:                     "from 0 to 1",
		`"segmentation": {"1": "resected"}`:    "number",
		`"death_rate": {"median": 1, "sd": 1}`: "log_std",
	} {
		if _, err := loadWith(t, keys); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", keys, err, words)
		}
	}
}
