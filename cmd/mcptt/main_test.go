package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// A result is what a run of the command left behind.
type result struct {
	t        *testing.T
	status   int
	out, err string
}

func mcptt(t *testing.T, stdin string, args ...string) result {
	var out, err bytes.Buffer
	status := run(t.Context(), console{strings.NewReader(stdin), &out, &err}, args)
	return result{t, status, out.String(), err.String()}
}

func (r result) exits(status int) result {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("exit status %d, want %d\n%s%s", r.status, status, r.out, r.err)
	}
	return r
}

func (r result) prints(wants ...string) result {
	r.t.Helper()
	inOrder(r.t, r.out, wants)
	return r
}

func (r result) complains(wants ...string) result {
	r.t.Helper()
	inOrder(r.t, r.err, wants)
	return r
}

func inOrder(t *testing.T, text string, wants []string) {
	t.Helper()
	rest := text
	for _, want := range wants {
		var found bool
		if _, rest, found = strings.Cut(rest, want); !found {
			t.Fatalf("no %q where it should be in\n%s", want, text)
		}
	}
}

func tempFile(t *testing.T, name string, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestHelpShowsAnExample(t *testing.T) {
	for _, cmd := range commands() {
		mcptt(t, "", "help").exits(0).prints(cmd.name, "Example:")
		help := mcptt(t, "", cmd.name, "-h").exits(0).prints("usage: mcptt "+cmd.name, "Example:", "mcptt "+cmd.name)
		mcptt(t, "", "help", cmd.name).exits(0).prints(help.out)
	}
	mcptt(t, "", "version").exits(0).prints("mcptt ", "go1.")
}

func TestBadUsageExitsTwo(t *testing.T) {
	mcptt(t, "").exits(2).complains("Commands:")
	mcptt(t, "", "dance").exits(2).complains(`"dance"`)
	mcptt(t, "", "decode").exits(2).complains("give a file", "usage:")
	mcptt(t, "", "version", "now").exits(2).complains(`"now"`)
	for _, cmd := range commands() {
		mcptt(t, "", cmd.name, "--no-such-flag").exits(2).complains("no-such-flag", "usage:")
	}
}
