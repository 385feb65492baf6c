package infile

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/pdefit/pdefit/fem"
)

// maxLooks bounds the entries of a folder that are searched for DICOM, so that
// naming a huge folder by mistake still fails at once.
const maxLooks = 500

// RefuseDICOM returns an error with the command that converts path, if that is a
// DICOM file or a folder that holds some. Otherwise it returns nil.
func RefuseDICOM(path string) error {
	what, folder := "a DICOM file", filepath.Dir(path)
	if !isDICOM(path) {
		if !holdsDICOM(path) {
			return nil
		}
		what, folder = "a folder of DICOM files", filepath.Clean(path)
	}
	if strings.HasPrefix(folder, "-") {
		folder = "./" + folder
	}
	return fmt.Errorf("%s: %w: this is %s; convert the series to NIfTI, and name the .nii.gz file that this writes: "+
		"dcm2niix -z y -o . %s", path, fem.ErrInput, what, shellWord(folder))
}

func holdsDICOM(folder string) (found bool) {
	looks := 0
	// What cannot be read is passed over.
	_ = fs.WalkDir(os.DirFS(folder), ".", func(name string, _ fs.DirEntry, _ error) error {
		looks++
		found = isDICOM(filepath.Join(folder, name))
		if found || looks == maxLooks {
			return fs.SkipAll
		}
		return nil
	})
	return found
}

// isDICOM looks for the mark after the preamble (DICOM PS3.10, section 7.1), or
// for an old file's first tag, which is one of the first in group 0008.
func isDICOM(path string) bool {
	const preamble, mark = 128, "DICM"
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	start := make([]byte, preamble+len(mark))
	if _, err := io.ReadFull(f, start); err != nil {
		return false
	}
	switch string(start[:4]) {
	case "\x08\x00\x00\x00", "\x08\x00\x05\x00", "\x08\x00\x08\x00":
		return true
	}
	return string(start[preamble:]) == mark
}

// shellWord quotes a path, if it needs that, for a POSIX shell.
func shellWord(path string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./"
	if strings.Trim(path, plain) == "" {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
