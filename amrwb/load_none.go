//go:build !linux || android || !(amd64 || arm64 || arm) || noamrwb

package amrwb

import "fmt"

func loadEncoder() (*library, error) {
	return nil, fmt.Errorf(
		"%w: it takes libvo-amrwbenc0 and libopencore-amrwb0, and a build for Linux without the tag noamrwb",
		ErrUnavailable,
	)
}

func loadDecoder() (*library, error) { return loadEncoder() }
