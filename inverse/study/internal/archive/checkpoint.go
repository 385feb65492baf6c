package archive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/pdefit/pdefit/inverse"
	"github.com/pdefit/pdefit/inverse/study/internal/calibration"
)

// SaveCheckpoint stores an unfinished fit of the inputs with a digest.
func (f *Folder) SaveCheckpoint(digest string, c calibration.Checkpoint) error {
	if f == nil {
		return nil
	}
	state := State{Digest: digest, Design: c.Design}
	state.InitialGradientNorm = c.InitialGradientNorm
	return writeZip(f.path(CheckpointFile), state, member{newtonMember, func(w io.Writer) error {
		data, err := c.Newton.MarshalBinary()
		if err != nil {
			return err
		}
		_, err = w.Write(data)
		return err
	}})
}

// Checkpoint returns the unfinished fit of the inputs with a digest, or nil. If the
// folder has one that cannot be used, the error says why.
func (f *Folder) Checkpoint(digest string) (*calibration.Checkpoint, error) {
	if f == nil {
		return nil, nil
	}
	var state *State
	var newton *inverse.Checkpoint
	err := withZip(f.path(CheckpointFile), func(s *stored) (err error) {
		state = s.state
		newton, err = s.readCheckpoint()
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, err
	case state.Digest != digest:
		return nil, fmt.Errorf("the inputs have changed since the checkpoint in %s", f.dir)
	}
	return &calibration.Checkpoint{Design: state.Design, InitialGradientNorm: state.InitialGradientNorm, Newton: newton}, nil
}

// DropCheckpoint removes the checkpoint.
func (f *Folder) DropCheckpoint() error { return os.Remove(f.path(CheckpointFile)) }

func (s *stored) readCheckpoint() (*inverse.Checkpoint, error) {
	data, err := fs.ReadFile(s, newtonMember)
	if err != nil {
		return nil, err
	}
	checkpoint := new(inverse.Checkpoint)
	return checkpoint, checkpoint.UnmarshalBinary(data)
}
