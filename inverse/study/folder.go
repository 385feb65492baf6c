package study

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pdefit/pdefit/inverse/study/internal/spec"
)

const (
	summaryFile    = "summary.json"
	reportFile     = "report.html"
	fitFile        = "fit.pdefit"
	checkpointFile = "checkpoint.pdefit"
	// Results are written into the first of these folders. Renaming it to the
	// second commits them: from then on they only have to be moved into place.
	stagingDir, committedDir = ".pdefit-writing", ".pdefit-written"
)

// resultName matches the files that a run may write.
var resultName = regexp.MustCompile(`^(summary\.json|report\.html|(fit|checkpoint)\.pdefit|tumor(_\d+\.vtu|\.pvd)|((tumor|probability)_day[-.\d]+|(log_)?(diffusivity|growth)(_std)?)\.nii\.gz)$`)

// prepareFolder makes sure, before any long work, that results can be written.
func (r *run) prepareFolder(config *spec.Study) error {
	if r.Out == "" {
		return nil
	}
	staging := filepath.Join(r.Out, stagingDir)
	if err := errors.Join(os.MkdirAll(staging, 0o777), os.RemoveAll(staging)); err != nil {
		return fmt.Errorf("cannot write to the folder %s; choose another: %w", r.Out, err)
	}
	for _, input := range append(config.Files(), r.name) {
		original, err := os.Stat(input)
		name := strings.ToLower(base(input)) // some file systems ignore case
		target, _ := os.Stat(filepath.Join(r.Out, name))
		if err == nil && resultName.MatchString(name) && os.SameFile(original, target) {
			return fmt.Errorf("the results would overwrite the input %s; choose another folder for them", input)
		}
	}
	leftovers, _ := fs.Glob(os.DirFS(r.Out), ".partial-*")
	for _, name := range leftovers {
		os.Remove(filepath.Join(r.Out, name)) // from a run that was killed while it wrote
	}
	return publish(r.Out)
}

// publish moves committed results into place, if there are any. It can be cut
// off at any point and run again. The summary goes last, and the old one first
// of all, so a folder with a summary holds that summary's results.
func publish(dir string) error {
	committed := filepath.Join(dir, committedDir)
	summary, err := ReadSummary(committed)
	if err != nil {
		return os.RemoveAll(committed)
	}
	const previous = "previous"
	if err := os.MkdirAll(filepath.Join(committed, previous), 0o777); err != nil {
		return err
	}
	if err := os.Rename(filepath.Join(dir, summaryFile), filepath.Join(committed, previous, summaryFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	stale := []string{checkpointFile}
	if !slices.Contains(summary.Files, fitFile) {
		stale = nil
	}
	if old, err := ReadSummary(filepath.Join(committed, previous)); err == nil {
		stale = append(stale, old.Files...)
	}
	for _, name := range stale {
		if resultName.MatchString(name) && !slices.Contains(summary.Files, name) {
			if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	for _, name := range append(summary.Files, summaryFile) {
		if err := os.Rename(filepath.Join(committed, base(name)), filepath.Join(dir, base(name))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return os.RemoveAll(committed)
}

// complete reports whether a folder still has all the files of its summary.
func complete(dir string, s *Summary) bool {
	return !slices.ContainsFunc(s.Files, func(name string) bool {
		_, err := os.Stat(filepath.Join(dir, name))
		return err != nil
	})
}
