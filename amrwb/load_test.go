//go:build linux && !android && (amd64 || arm64 || arm) && !noamrwb

package amrwb

import (
	"errors"
	"strings"
	"testing"
)

func TestAMissingLibraryNamesThePackages(t *testing.T) {
	err := load("libmcptt-absent.so.0", nil)
	if !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "install libvo-amrwbenc0 and libopencore-amrwb0 (libmcptt-absent") {
		t.Errorf("got %v", err)
	}
}
