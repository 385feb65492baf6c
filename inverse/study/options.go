package study

import (
	"fmt"

	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
	"github.com/pdefit/pdefit/inverse/study/internal/forecast"
	"github.com/pdefit/pdefit/inverse/study/internal/journal"
	"github.com/pdefit/pdefit/inverse/study/internal/subject"
	"github.com/pdefit/pdefit/model"
)

// The limits of the options.
const maxRank, maxSamples = 1000, 100_000

// Options control a run. The zero value fits a study and writes nothing.
type Options struct {
	// Out is the folder for the results and the checkpoint.
	Out string
	// Rank asks for that many eigenvalues of the Laplace approximation, up to
	// 1000, and for maps of the standard deviation.
	Rank int
	// Samples asks for intervals and probability maps from that many draws, up to
	// 100000. Without a Rank, the eigenvalues down to 0.1 are used.
	Samples int
	// Seed fixes the random numbers.
	Seed uint64
	// Memory bounds all that the run takes, in bytes. What does not fit is computed again
	// when needed. If the bound cannot be met, Progress is told what is needed, and the run
	// takes the least that it can. The default is 80% of what the machine allows. The bound
	// covers garbage too, so a low debug.SetGCPercent leaves more of it for the work.
	Memory int64
	// Progress, if not nil, is told how the run goes. It is never called twice at once.
	Progress func(Progress)
}

// Progress is a piece of news about a run.
type Progress struct {
	// Phase names the work at hand, and Done is the share of it that is finished.
	Phase string
	Done  float64
	// Line, if not empty, is worth printing: a Newton iteration, or a choice made.
	Line string
}

func (o *Options) check() error {
	badRank := o.Rank < 0 || o.Rank > maxRank
	badSamples := o.Samples < 0 || o.Samples == 1 || o.Samples > maxSamples
	if badRank || badSamples || o.Memory < 0 {
		return fmt.Errorf("%w: rank %d, %d samples and memory %d; the rank must be from 0 to %d, "+
			"the samples 0 or from 2 to %d, and the memory not negative",
			model.ErrInput, o.Rank, o.Samples, o.Memory, maxRank, maxSamples)
	}
	return nil
}

// memory returns the bound, with the work on a subject that has to fit in it.
func (o *Options) memory(s *subject.Subject, news *journal.Journal) calibration.Memory {
	rank := forecast.Settings{Rank: o.Rank, Samples: o.Samples}.MostEigenvalues(s.Study.Compare)
	notice := &calibration.Notice{Journal: news}
	return calibration.Memory{Bound: o.Memory, Rank: rank, Draws: o.Samples > 0, Notice: notice}
}

// newJournal returns the journal of a run, in its first phase.
func (o *Options) newJournal() *journal.Journal {
	news := journal.New(func(phase string, done float64, line string) {
		if o.Progress != nil {
			o.Progress(Progress{phase, done, line})
		}
	})
	news.Begin("read")
	return news
}
