package study

import (
	"archive/zip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/internal/files/atomicfile"
	"github.com/pdefit/pdefit/internal/files/infile"
	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
	"github.com/pdefit/pdefit/model"
)

// A checkpoint and a saved fit are zip archives without compression, so that a
// checksum guards each member. Both start with the state.
const (
	stateFormat      = 1
	stateMember      = "state.json"
	newtonMember     = "newton.bin"     // checkpoint: an inverse.Checkpoint
	parametersMember = "parameters.f64" // fit: little-endian
	studyMember      = "study.json"     // fit: the settings, with paths into the archive
)

// fitState is a fit, finished or not.
type fitState struct {
	Format              int     `json:"format"`
	Digest              string  `json:"digest"`
	Design              design  `json:"design"`
	InitialGradientNorm float64 `json:"initial_gradient_norm"`

	Converged      bool        `json:"converged"`
	HessianActions int         `json:"hessian_actions"`
	History        []iteration `json:"history,omitempty"`
	ModelError     *modelError `json:"model_error,omitempty"`
	parameters     []float64
}

type iteration struct {
	Misfit         float64 `json:"misfit"`
	Regularization float64 `json:"regularization"`
	GradientNorm   float64 `json:"gradient_norm"`
}

func (s *fitState) finish(result inverse.Result, converged bool) {
	s.Converged, s.HessianActions, s.parameters = converged, result.HessianActions, result.Parameters
	for _, it := range result.History {
		s.History = append(s.History, iteration{it.Cost.Misfit, it.Cost.Regularization, it.GradientNorm})
	}
}

// archive writes members until one fails.
type archive struct {
	zip *zip.Writer
	err error
}

func (a *archive) stream(name string, write func(io.Writer) error) {
	if a.err != nil {
		return
	}
	var w io.Writer
	if w, a.err = a.zip.CreateHeader(&zip.FileHeader{Name: name, Method: zip.Store}); a.err == nil {
		a.err = write(w)
	}
}

func (a *archive) add(name string, data []byte, err error) {
	a.stream(name, func(w io.Writer) error {
		if err == nil {
			_, err = w.Write(data)
		}
		return err
	})
}

func writeArchive(path string, state *fitState, more func(*archive)) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		a := &archive{zip: zip.NewWriter(w)}
		text, err := json.Marshal(state)
		a.add(stateMember, text, err)
		more(a)
		return errors.Join(a.err, a.zip.Close())
	})
}

func (r *run) saveCheckpoint(state *fitState, newton *inverse.Checkpoint) error {
	if r.Out == "" {
		return nil
	}
	return writeArchive(filepath.Join(r.Out, checkpointFile), state, func(a *archive) {
		data, err := newton.MarshalBinary()
		a.add(newtonMember, data, err)
	})
}

// saveFit stores the parameters with a copy of every input, so that the fit opens
// wherever it is moved to.
func (p *problem) saveFit(path string, state *fitState) error {
	return writeArchive(path, state, func(a *archive) {
		data, err := binary.Append(nil, binary.LittleEndian, state.parameters)
		a.add(parametersMember, data, err)
		config, files := p.config.Clone(), p.config.Files()
		member := func(k int, file string) string {
			return fmt.Sprintf("inputs/%d/%s", k, strings.Map(portable, base(file)))
		}
		config.MapFiles(func(file string) string { return member(slices.Index(files, file), file) })
		data, err = json.Marshal(config)
		a.add(studyMember, data, err)
		for k, file := range files {
			halves, err := parts(file)
			for _, half := range halves {
				a.stream(member(k, half), func(w io.Writer) error { return errors.Join(err, copyFile(w, half)) })
			}
		}
	})
}

// portable replaces what some system does not allow in a file's name.
func portable(r rune) rune {
	if r < ' ' || strings.ContainsRune(`<>:"/\|?*`, r) {
		return '_'
	}
	return r
}

// stored is an open archive.
type stored struct {
	*zip.Reader
	state *fitState
}

var errNewer = errors.New("was written by a newer version of pdefit")

func openArchive(r io.ReaderAt, size int64) (*stored, error) {
	z, err := zip.NewReader(r, size)
	if err != nil {
		return nil, err
	}
	for _, f := range z.File {
		if size -= int64(min(f.UncompressedSize64, math.MaxInt64/2)); size < 0 || f.Method != zip.Store || !filepath.IsLocal(f.Name) {
			return nil, fmt.Errorf("the member %q is compressed, oversized or misplaced", f.Name)
		}
	}
	s := &stored{z, new(fitState)}
	text, err := fs.ReadFile(z, stateMember)
	if err == nil {
		err = json.Unmarshal(text, s.state)
	}
	if s.state.Format > stateFormat {
		return nil, errNewer
	} else if err == nil && (s.state.Format != stateFormat || len(s.state.Design.Priors) == 0 || !(s.state.Design.Step > 0)) {
		err = errors.New("its state is incomplete")
	}
	return s, err
}

func (s *stored) readParameters() error {
	data, err := fs.ReadFile(s, parametersMember)
	if err != nil {
		return err
	}
	if len(s.state.History) == 0 || len(data) == 0 {
		return errors.New("it holds no fit")
	}
	s.state.parameters = make([]float64, len(data)/8)
	_, err = binary.Decode(data, binary.LittleEndian, s.state.parameters)
	return err
}

func (s *stored) readCheckpoint() (*inverse.Checkpoint, error) {
	data, err := fs.ReadFile(s, newtonMember)
	if err != nil {
		return nil, err
	}
	checkpoint := new(inverse.Checkpoint)
	return checkpoint, checkpoint.UnmarshalBinary(data)
}

// withArchive opens an archive for use. Its errors name the file.
func withArchive(path string, use func(*stored) error) error {
	f, size, err := infile.Open(path, "pdefit")
	if err != nil {
		return err
	}
	defer f.Close()
	s, err := openArchive(f, size)
	if err == nil {
		err = use(s)
	}
	if errors.Is(err, errNewer) {
		return fmt.Errorf("%s %w; upgrade", path, err)
	} else if err != nil {
		return fmt.Errorf("%s is damaged (%w)", path, err)
	}
	return nil
}

// earlierWork returns a converged fit or a checkpoint from the folder, if one was
// made from the same inputs.
func (r *run) earlierWork(digest string) (state *fitState, resume *inverse.Checkpoint) {
	if r.Out == "" {
		return nil, nil
	}
	err := withArchive(filepath.Join(r.Out, fitFile), func(s *stored) error {
		if s.state.Digest != digest || !s.state.Converged {
			return nil
		}
		state = s.state
		return s.readParameters()
	})
	if err == nil && state != nil && r.suits(state) {
		return state, nil
	}
	err = withArchive(filepath.Join(r.Out, checkpointFile), func(s *stored) (err error) {
		state = s.state
		resume, err = s.readCheckpoint()
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		r.tell(0, err.Error()+": starting afresh.")
	case state.Digest != digest:
		r.tell(0, "The inputs have changed since the checkpoint in "+r.Out+": starting afresh.")
	default:
		r.tell(0, "Resuming from the checkpoint in "+r.Out+".")
		r.resumed = true
		return state, resume
	}
	return nil, nil
}

// unpack loads the study of a saved fit, through a folder that the caller removes.
func unpack(path, dir string) (p *problem, state *fitState, err error) {
	err = withArchive(path, func(s *stored) error {
		state = s.state
		return errors.Join(s.readParameters(), os.CopyFS(dir, s))
	})
	if err != nil {
		return nil, nil, inputError{fmt.Errorf("%w; run the study again", err)}
	}
	config, err := spec.Load(filepath.Join(dir, studyMember))
	if err == nil {
		p, err = load(config)
	}
	if err != nil {
		return nil, nil, badInput(path, err)
	}
	if !p.suits(state) {
		return nil, nil, fmt.Errorf("%w: the %d parameters in %s do not suit its study; run the study again", model.ErrInput, len(state.parameters), path)
	}
	return p, state, nil
}

// suits reports whether a stored fit has the parameters that the problem needs.
func (p *problem) suits(state *fitState) bool {
	want := 2 * len(p.tissues.names)
	if !state.Design.Constant {
		want *= p.vertices.NumNodes()
	}
	return len(state.parameters) == want+len(p.calibrated()) && len(state.Design.Priors) == len(p.tissues.names)
}
