// Package secret holds key material out of sight of fmt, loggers and encoders.
package secret

// Box holds a value behind a function, which reflection cannot look into. A
// String method is not enough: fmt ignores it on an unexported field. The zero
// Box is nil.
type Box[T any] func() *T

// Hide returns a Box that yields value.
func Hide[T any](value *T) Box[T] { return func() *T { return value } }

// Fit copies the big-endian integer src to dst, adding or dropping leading
// zeros, and reports whether it fits. Its time depends on the lengths alone.
func Fit(dst, src []byte) bool {
	var excess byte
	for ; len(src) > len(dst); src = src[1:] {
		excess |= src[0]
	}
	clear(dst)
	copy(dst[len(dst)-len(src):], src)
	return excess == 0
}
