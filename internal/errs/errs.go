// Package errs holds the errors that packages share without importing each other.
package errs

import "errors"

// ErrInput is the ErrInput of every public package, so that one test with
// [errors.Is] serves a whole program.
var ErrInput = errors.New("bad input")
