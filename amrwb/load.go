//go:build linux && !android && (amd64 || arm64 || arm) && !noamrwb

package amrwb

import (
	"fmt"
	"runtime"
	"sync"

	"github.com/ebitengine/purego"
)

var loadEncoder = sync.OnceValues(func() (*library, error) {
	l := new(library)
	return l, load("libvo-amrwbenc.so.0", map[string]any{"E_IF_init": &l.create, "E_IF_encode": &l.encode, "E_IF_exit": &l.destroy})
})

var loadDecoder = sync.OnceValues(func() (*library, error) {
	l := new(library)
	return l, load("libopencore-amrwb.so.0", map[string]any{"D_IF_init": &l.create, "D_IF_decode": &l.decode, "D_IF_exit": &l.destroy})
})

// load sets each function variable to the library's function of that name.
func load(file string, functions map[string]any) error {
	missing := func(err error) error {
		return fmt.Errorf("%w: install libvo-amrwbenc0 and libopencore-amrwb0 (%w)", ErrUnavailable, err)
	}
	runtime.LockOSThread() // dlerror tells only the thread that failed
	defer runtime.UnlockOSThread()
	// Locally, since both libraries descend from one source and may share names.
	handle, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return missing(err)
	}
	for name, variable := range functions {
		address, err := purego.Dlsym(handle, name)
		if err != nil {
			return missing(err)
		}
		purego.RegisterFunc(variable, address)
	}
	return nil
}
