package archive

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/internal/files/infile"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// SavedFit returns the file of a fit. It holds a copy of every input that the
// settings name, so that the fit opens wherever it is moved to.
func SavedFit(state State, settings *spec.Study) File {
	return File{FitFile, func(path string) error {
		files := settings.Files()
		inside := func(k int, file string) string {
			return fmt.Sprintf("inputs/%d/%s", k, strings.Map(infile.Portable, filepath.Base(file)))
		}
		study := settings.Clone()
		study.MapFiles(func(file string) string { return inside(slices.Index(files, file), file) })
		members := []member{
			{parametersMember, func(w io.Writer) error {
				return binary.Write(w, binary.LittleEndian,
					state.Parameters)
			}},
			{studyMember, func(w io.Writer) error { return json.NewEncoder(w).Encode(study) }},
		}
		for k, file := range files {
			halves, err := parts(file)
			if err != nil {
				return err
			}
			for _, half := range halves {
				members = append(members, member{inside(k, half), func(w io.Writer) error { return copyFile(w, half) }})
			}
		}
		return writeZip(path, state, members...)
	}}
}

// Fit returns the folder's converged fit of the inputs with a digest, or nil.
func (f *Folder) Fit(digest string) *State {
	if f == nil {
		return nil
	}
	var state *State
	err := withZip(f.path(FitFile), func(s *stored) error {
		if s.state.Digest != digest || !s.state.Converged {
			return nil
		}
		state = s.state
		return s.readParameters()
	})
	if err != nil {
		return nil
	}
	return state
}

// Unpack opens the saved fit at a path, and copies its study and inputs into a
// scratch folder. It returns the path of that study.
func Unpack(path, scratch string) (state *State, study string, err error) {
	err = withZip(path, func(s *stored) error {
		state = s.state
		if err := s.readParameters(); err != nil {
			return err
		}
		return os.CopyFS(scratch, s)
	})
	return state, filepath.Join(scratch, studyMember), err
}

func (s *stored) readParameters() error {
	data, err := fs.ReadFile(s, parametersMember)
	if err != nil {
		return err
	}
	if len(s.state.History) == 0 || len(data) == 0 {
		return errors.New("it holds no fit")
	}
	s.state.Parameters = make([]float64, len(data)/binary.Size(float64(0)))
	_, err = binary.Decode(data, binary.LittleEndian, s.state.Parameters)
	return err
}
