package archive

import (
	"fmt"
	"os"

	"github.com/gofrs/flock"
)

// lockFile is held by the run that uses a folder. The system frees it when that run
// ends in any way, so a file that a killed run left does not count.
const lockFile = ".pdefit-lock"

// lock takes the folder for this run. Where the file system has no locks, it succeeds.
func (f *Folder) lock() error {
	path := f.path(lockFile)
	for {
		lock := flock.New(path, flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
		locked, err := lock.TryLock()
		if err != nil {
			f.held = lock
			return nil
		}
		if !locked {
			return fmt.Errorf("the folder %s is in use by another run; wait for that to end, or choose another folder",
				f.dir)
		}
		// The run before may have removed the file between its opening and its locking.
		opened, err := lock.Stat()
		named, missing := os.Stat(path)
		if err != nil || missing == nil && os.SameFile(opened, named) {
			f.held = lock
			return nil
		}
		lock.Close()
	}
}

// Close frees the folder, and removes it if this run made it and left it empty.
func (f *Folder) Close() {
	if f == nil {
		return
	}
	_ = f.saving.Wait() // a run that ends here has an error of its own to tell
	err := os.Remove(f.path(lockFile))
	f.held.Close()
	if err != nil {
		os.Remove(f.path(lockFile)) // Windows removes no open file
	}
	if f.made {
		os.Remove(f.dir)
	}
}
