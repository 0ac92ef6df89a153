//go:build interop

package main

import (
	"encoding/json"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestInteropDecodeReadsOtherStacks(t *testing.T) {
	refused := []string{
		"cims-nonstandard-release.hex", "cims-nonstandard-request.hex", "cims-test_ptt-udp.pcap",
		"user-profile-cims.xml", "user-profile-openmcx-old.xml",
	}
	for _, pattern := range []string{"floor/*.hex", "pcap/*", "sdp/*", "sip/*", "xml/*"} {
		files := must(filepath.Glob(filepath.Join(reference.Path(t, "interop"), pattern)))
		if len(files) == 0 {
			t.Errorf("no files match %s", pattern)
		}
		for _, file := range files {
			t.Run(filepath.Base(file), func(t *testing.T) {
				status := 0
				if slices.Contains(refused, filepath.Base(file)) {
					status = 1
				}
				mcptt(t, "", "decode", file).exits(status)
				if out := mcptt(t, "", "decode", "--json", file).exits(status).out; !json.Valid([]byte(out)) {
					t.Errorf("not JSON: %s", out)
				}
			})
		}
	}
}
