package infile

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Pair returns the files that hold the header and the voxels of an image. They
// differ only for a .hdr/.img pair, of which path may name either half.
func Pair(path string) (headerPath, dataPath string, err error) {
	dir, name := filepath.Split(path)
	stem, ext := SplitName(name)
	wanted, paired := map[string]string{".hdr": ".img", ".img": ".hdr"}[ext]
	if !paired {
		return path, path, nil
	}
	if _, err := os.Stat(path); err != nil {
		return "", "", err
	}
	entries, err := os.ReadDir(filepath.Clean(dir))
	if err != nil {
		return "", "", err
	}
	// Among several spellings, prefer the same stem, then the same compression.
	other, best := "", -1
	for _, entry := range entries {
		s, e := SplitName(entry.Name())
		if e != wanted || !strings.EqualFold(s, stem) {
			continue
		}
		score := 0
		if s == stem {
			score += 2
		}
		if len(entry.Name()) == len(name) {
			score++
		}
		if score > best {
			other, best = dir+entry.Name(), score
		}
	}
	switch {
	case other == "":
		return "", "", fmt.Errorf("%s: its other half %s: %w; keep the two files together", path, stem+wanted, fs.ErrNotExist)
	case ext == ".hdr":
		return path, other, nil
	}
	return other, path, nil
}

// SplitName returns a name's stem and lower-case extension, ignoring any ".gz".
func SplitName(name string) (stem, ext string) {
	if GzipName(name) {
		name = name[:len(name)-len(".gz")]
	}
	ext = filepath.Ext(name)
	return name[:len(name)-len(ext)], strings.ToLower(ext)
}

// GzipName reports whether a name ends in ".gz".
func GzipName(name string) bool { return strings.EqualFold(filepath.Ext(name), ".gz") }
