package meshio

import (
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"github.com/pdefit/pdefit/fem"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
)

// Series writes fields at several times: a .pvd file, which ParaView opens as
// an animation, and beside it a .vtu file for each time. It needs no closing.
type Series struct {
	path    string
	encoder encoder
	entries []string
	last    float64
}

// NewSeries prepares a series whose path ends in .pvd. The times of "u.pvd" go
// to "u_0000.vtu", "u_0001.vtu" and so on. Nothing is written before [Series.Add].
func NewSeries(path string, space *fem.Space) (*Series, error) {
	if !strings.EqualFold(filepath.Ext(path), ".pvd") {
		return nil, fmt.Errorf("%s: %w", path, badInput("the name of a series must end in .pvd"))
	}
	if space == nil {
		return nil, fmt.Errorf("%s: %w", path, errNoSpace)
	}
	return &Series{path: path, encoder: newEncoder(space), last: math.Inf(-1)}, nil
}

// Add writes the fields as [WriteVTU] does, and then a .pvd file that lists all
// times so far. Times must increase.
func (s *Series) Add(time float64, fields ...Field) error {
	if !(time > s.last) || math.IsInf(time, 0) {
		err := badInput("time %g follows %g; add finite times in increasing order", time, s.last)
		return fmt.Errorf("%s: %w", s.path, err)
	}
	file := fmt.Sprintf("%s_%04d.vtu", s.path[:len(s.path)-len(".pvd")], len(s.entries))
	if err := s.encoder.write(file, fields); err != nil {
		return err
	}
	entry := fmt.Sprintf(`<DataSet timestep="%g" part="0" file="%s"/>`, time, escape(filepath.Base(file)))
	entries := append(s.entries, entry)
	err := atomicfile.Write(s.path, func(w io.Writer) error {
		_, err := fmt.Fprintf(w, `%s<VTKFile type="Collection" version="1.0">
<Collection>
%s
</Collection>
</VTKFile>
`, xml.Header, strings.Join(entries, "\n"))
		return err
	})
	if err == nil {
		s.entries, s.last = entries, time
	}
	return err
}
