package spec

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// windowsRoot matches a drive letter or a network share.
var windowsRoot = regexp.MustCompile(`^([A-Za-z]:[\\/]|\\\\)`)

// path returns an absolute path. The file need not exist.
func (r *reader) path(n *node) string {
	if n == nil || r.err != nil {
		return ""
	}
	text := strings.TrimSpace(n.text())
	if n.kind != quoted || text == "" {
		r.fail(n, "found %v; write a file's path in double quotes", n)
		return ""
	}
	// A file of exactly that name wins, however odd the name.
	if exact, ok := n.unescaped(); ok && exists(r.absolute(exact)) {
		return r.absolute(exact)
	}
	if strings.ContainsFunc(text, unicode.IsControl) {
		r.fail(n, "%v holds a control character; remove it", n)
	}
	if runtime.GOOS != "windows" && windowsRoot.MatchString(text) {
		r.fail(n, "%v is on a Windows drive or share, which this system does not have; "+
			"write the path relative to the study file, as in scans/day1.nii", n)
	}
	return Resolve(r.absolute(strings.ReplaceAll(text, `\`, "/")))
}

func (r *reader) absolute(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	dir := r.dir
	if strings.HasPrefix(filepath.Clean(path), "..") {
		// The parent of a linked folder is the parent of its target.
		if target, err := filepath.EvalSymlinks(dir); err == nil {
			dir = target
		}
	}
	return filepath.Join(dir, path)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Resolve returns the one file whose path differs from the given one only in
// letter case, or in how accents are encoded. If the path exists, or if no file or
// several match, it returns the path as it is. [Load] resolves all its paths.
func Resolve(path string) string {
	const longest = 4096
	if len(path) <= longest && !exists(path) {
		if found := spellings(filepath.Clean(path)); len(found) == 1 {
			return found[0]
		}
	}
	return path
}

// spellings returns the existing paths that match path, searching from the
// deepest folder that exists as spelt.
func spellings(path string) (found []string) {
	parent, name := filepath.Dir(path), norm.NFC.String(filepath.Base(path))
	dirs := []string{parent}
	if parent != path && !exists(parent) {
		dirs = spellings(parent)
	}
	for _, dir := range dirs {
		entries, _ := os.ReadDir(dir) // a folder that cannot be read holds no match
		for _, entry := range entries {
			if strings.EqualFold(norm.NFC.String(entry.Name()), name) {
				found = append(found, filepath.Join(dir, entry.Name()))
			}
		}
	}
	return found
}
