package forecast

import (
	"strings"
	"testing"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
)

func TestWhatIsSaidOfTheStep(t *testing.T) {
	for _, c := range []struct {
		move calibration.StepMove
		want string
	}{
		{calibration.StepMove{Deviations: 0.2, Largest: 0.3}, ""},
		{calibration.StepMove{Deviations: 3, Failed: true, Largest: 0.01}, ""},
		{calibration.StepMove{Deviations: 3, Failed: true, Largest: 0.3}, "shapes the fit"},
		{calibration.StepMove{Unknown: true}, "could not be checked"},
	} {
		chosenStep := &calibration.Problem{Subject: &subject.Subject{Study: &spec.Study{}}}
		fit := &calibration.Fit{Problem: chosenStep, Record: calibration.Record{StepMove: c.move}}
		said := strings.Join(checkStep(fit), "")
		if !strings.Contains(said, c.want) || c.want == "" && said != "" {
			t.Errorf("for %+v it says %q, want %q", c.move, said, c.want)
		}
	}
}
