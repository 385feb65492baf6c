//go:build !linux

package pool

// Large allocates an array that will be streamed through.
func Large[T float32 | float64 | [4]float64](n int) []T { return make([]T, n) }
