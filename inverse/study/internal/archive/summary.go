package archive

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// SummaryFormat is the version of summary.json.
const SummaryFormat = 1

// ReadSummary returns the text of the summary in a folder, if this version can
// read its format.
func ReadSummary(dir string) ([]byte, error) {
	path := filepath.Join(dir, SummaryFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%w; is %s a folder of results?", err, dir)
	}
	var version struct{ Format int }
	if err := json.Unmarshal(text, &version); err != nil {
		return nil, Damaged(path, err)
	}
	if version.Format > SummaryFormat {
		return nil, fmt.Errorf("%s has format %d and %w, since this one reads format %d; upgrade pdefit",
			path, version.Format, errNewer, SummaryFormat)
	}
	if version.Format < 1 {
		return nil, Damaged(path, errors.New("it has no format"))
	}
	return text, nil
}

// Damaged returns the error of a file of results that cannot be decoded.
func Damaged(path string, cause error) error {
	return fmt.Errorf("%s is damaged (%w); run the study again", path, cause)
}

// listedFiles returns the files that the summary in a folder lists.
func listedFiles(dir string) ([]string, error) {
	text, err := ReadSummary(dir)
	if err != nil {
		return nil, err
	}
	var summary struct{ Files []string }
	if err := json.Unmarshal(text, &summary); err != nil {
		return nil, err
	}
	if summary.Files == nil {
		return nil, errors.New("the summary lists no files")
	}
	return summary.Files, nil
}
