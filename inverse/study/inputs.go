package study

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/pdefit/pdefit/internal/files/infile"
	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

// inputs identify a study by the contents of its files, wherever they lie.
type inputs struct {
	// digest covers all that the results depend on, and fitDigest only what the
	// fitted parameters do.
	digest, fitDigest string
	contents          map[string]string // a digest for each path
}

// unchanged makes sure that the files are still those that were read.
func (in inputs) unchanged() error {
	for path, then := range in.contents {
		if now, err := fileDigest(path); err != nil || now != then {
			return inputError{fmt.Errorf("%s was changed or removed during the run; run the study again", path)}
		}
	}
	return nil
}

// parts returns the one or two files behind a path of the study.
func parts(path string) ([]string, error) {
	header, data, err := infile.Pair(path)
	return slices.Compact([]string{header, data}), err
}

func copyFile(w io.Writer, path string) error {
	f, _, err := infile.Open(path, "data")
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = io.Copy(w, f)
	return err
}

func fileDigest(path string) (string, error) {
	files, err := parts(path)
	hash := sha256.New()
	for k := 0; k < len(files) && err == nil; k++ {
		err = copyFile(hash, files[k])
	}
	return fmt.Sprintf("%x", hash.Sum(nil)), err
}

func readInputs(config *spec.Study, o Options) (in inputs, err error) {
	in.contents = map[string]string{}
	for _, path := range config.Files() {
		if in.contents[path], err = fileDigest(path); err != nil {
			return in, err
		}
	}
	c := config.Clone()
	c.MapFiles(func(path string) string { return in.contents[path] })
	whole, err := json.Marshal(c)
	if err != nil {
		return in, err
	}
	in.digest = fmt.Sprintf("%x", sha256.Sum256(fmt.Appendln(whole, o.Rank, o.Samples, o.Seed)))
	c.Scans = slices.DeleteFunc(c.Scans, func(s spec.Scan) bool { return s.Holdout })
	c.Forecast, c.Scenarios, c.Threshold, c.Compare = nil, nil, 0, false
	fitted, err := json.Marshal(c)
	in.fitDigest = fmt.Sprintf("%x", sha256.Sum256(fitted))
	return in, err
}
