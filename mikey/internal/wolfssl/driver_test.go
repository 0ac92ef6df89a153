//go:build interop

package wolfssl

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// compile builds a C program against libwolfssl and returns its path.
func compile(t testing.TB, args ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "peer")
	cmd := exec.Command(reference.Tool(t, "cc"), append(args, "-O2", "-lwolfssl", "-o", program)...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("compiling %s (is libwolfssl-dev installed?): %v\n%s", args, err, out)
	}
	return program
}

// driver runs testdata/driver.c, which lists each operation's arguments and results.
type driver struct {
	t       *testing.T
	program string
}

func newDriver(t *testing.T) driver { return driver{t, compile(t, "testdata/driver.c")} }

func (d driver) command(operation string, args [][]byte) *exec.Cmd {
	cmd := exec.Command(d.program, operation)
	for _, arg := range args {
		cmd.Args = append(cmd.Args, hex.EncodeToString(arg))
	}
	return cmd
}

func (d driver) run(operation string, args ...[]byte) (results [][]byte) {
	d.t.Helper()
	cmd := d.command(operation, args)
	out, err := cmd.CombinedOutput()
	if err != nil {
		d.t.Fatalf("%v: %v\n%s", cmd.Args[1:], err, out)
	}
	for line := range strings.FieldsSeq(string(out)) {
		results = append(results, must(hex.DecodeString(line)))
	}
	return results
}

// refuses shows that the judge can say no.
func (d driver) refuses(operation string, args ...[]byte) {
	d.t.Helper()
	err := d.command(operation, args).Run()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 {
		d.t.Errorf("%s on damaged input: %v, want a refusal", operation, err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func random(octets int) []byte {
	b := make([]byte, octets)
	rand.Read(b)
	return b
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}
