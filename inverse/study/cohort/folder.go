package cohort

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode"

	"github.com/gofrs/flock"
	"github.com/pdefit/pdefit/internal/files/atomicfile"
)

// stateDir, in the cohort's folder, holds its lock, job scripts and executables.
const stateDir = ".cohort"

// The cohort's own files in the folder of a study.
const (
	lockFile    = ".cohort-lock"
	ticketFile  = ".cohort-ticket.json"
	outcomeFile = ".cohort-outcome.json"
	logFile     = "slurm.log"
)

// canonical returns one absolute path for all the ways to a study's folder. A link
// to the file itself is another study, because its paths start somewhere else.
func canonical(path string) string {
	parent, name := filepath.Split(path)
	if cwd, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		parent = cwd + string(filepath.Separator) + parent // Join would misread link/..
	}
	if target, err := filepath.EvalSymlinks(parent); err == nil {
		return filepath.Join(target, name)
	}
	if absolute, err := filepath.Abs(path); err == nil {
		return absolute
	}
	return path
}

// folderName depends on nothing but the study's canonical path. It is safe in a
// shell, a URL and a spreadsheet, and distinct where letter case is ignored.
func folderName(path string) string {
	name := filepath.Base(filepath.Dir(path)) + " " + strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	isGap := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' }
	words := strings.FieldsFunc(name, isGap)
	label := []rune(strings.Join(words, "-"))
	const longest = 48
	label = label[max(0, len(label)-longest):]
	digest := sha256.Sum256([]byte(path))
	return strings.TrimLeft(fmt.Sprintf("%s-%x", string(label), digest[:5]), "-")
}

// tryLock takes a lock that ends with the process. Where the file system has no
// locks it succeeds, and tickets alone keep tasks apart.
func tryLock(path string) (unlock func(), ok bool) {
	lock := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
	ok, err := lock.TryLock()
	return func() { lock.Close() }, ok || err != nil
}

// lockFolder makes a study's folder and takes its lock. If it has to wait, it
// calls waiting once.
func lockFolder(ctx context.Context, dir string, waiting func()) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, err
	}
	for first := true; ; first = false {
		if unlock, ok := tryLock(filepath.Join(dir, lockFile)); ok {
			return unlock, nil
		}
		if first {
			waiting()
		}
		if err := sleep(ctx, time.Second/4); err != nil {
			return nil, err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// format is the version of tickets and outcomes.
const format = 1

func store[T ticket | outcome](path string, value T) error {
	return atomicfile.Write(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(value) })
}

// load reads a ticket or an outcome. One that is damaged counts as missing, since
// the worst that follows is a task with nothing left to do.
func load[T ticket | outcome](path string) (T, error) {
	var value, none T
	var version struct{ Format int }
	text, err := os.ReadFile(path)
	switch {
	case err != nil:
		return none, err
	case json.Unmarshal(text, &version) == nil && version.Format > format:
		return none, fmt.Errorf("%s has format %d, and this version of pdefit reads format %d; upgrade pdefit",
			path, version.Format, format)
	case version.Format != format || json.Unmarshal(text, &value) != nil:
		return none, fmt.Errorf("%s is damaged: %w", path, fs.ErrNotExist)
	}
	return value, nil
}
