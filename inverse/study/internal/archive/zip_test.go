package archive

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/pdefit/pdefit/internal/testhelp/filetest"
)

const storedDir = "../../../../testdata/stored"

func FuzzArchive(f *testing.F) {
	f.Add(filetest.Load(f, filepath.Join(storedDir, "result", FitFile)))
	f.Add(filetest.Load(f, filepath.Join(storedDir, "interrupted", CheckpointFile)))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := openZip(bytes.NewReader(data), int64(len(data)))
		if err != nil {
			return
		}
		if s.readParameters() == nil && (8*len(s.state.Parameters) > len(data) || len(s.state.History) == 0) {
			t.Errorf("%d bytes gave %d parameters and %d iterations", len(data), len(s.state.Parameters),
				len(s.state.History))
		}
		if checkpoint, err := s.readCheckpoint(); err == nil {
			if _, err := checkpoint.MarshalBinary(); err != nil {
				t.Errorf("a checkpoint was read that cannot be written: %v", err)
			}
		}
	})
}
