package pool

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Large allocates an array that will be streamed through, and asks for huge
// pages: they cost fewer faults, and the prefetcher stops at page boundaries.
func Large[T float32 | float64 | [4]float64](n int) []T {
	v := make([]T, n)
	const hugePage = 2 << 20
	if size := n * int(unsafe.Sizeof(v[0])); size >= hugePage {
		bytes := unsafe.Slice((*byte)(unsafe.Pointer(&v[0])), size)
		skip := int(-uintptr(unsafe.Pointer(&v[0])) % uintptr(os.Getpagesize()))
		_ = unix.Madvise(bytes[skip:], unix.MADV_HUGEPAGE) // only a hint
	}
	return v
}
