//go:build interop

package fuzzer_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

// A fault is planted by go build -overlay, so that the product holds no trace of it. Its code goes in
// before a line of a file, and runs only in a process whose environment names the fault.
type fault struct {
	name         string
	kind         generate.Kind
	rule         check.Rule // that it breaks
	file, before string
	code         string
}

const faultVariable = "MCPTT_PLANTED"

var faults = []fault{
	{"priority-is-always-granted", generate.Floor, "second-grant", "floor/server_queue.go", "s.queue = append(s.queue, r)",
		`if r.Priority > 0 && old == nil { s.sendGranted(r); return }`},
	{"deaf-after-unknown-field", generate.Floor, "stuck-floor", "floor/server_receive.go", "switch msg := msg.(type) {",
		`if _, _, unknown := msg.common(); len(*unknown) > 0 { planted.Store(m, true) }; if _, deaf := planted.Load(m); deaf { return }`},
	{"anyone-is-heard", generate.Floor, "speech-forwarded", "callsetup/servermedia/speech.go", "if !from.mayTalk() {",
		`if arbiter := c.arbiter; !from.mayTalk() { c.arbiter = nil; defer func() { c.arbiter = arbiter }() }`},
	{"srtcp-replays", generate.Floor, "wrong-state", "callsetup/servermedia/keys.go", "return plain, err == nil, err",
		`if old, seen := planted.LoadOrStore(string(packet), plain); seen && old.([]byte) != nil { return old.([]byte), true, nil }`},
	{"reason-code-assumed", generate.MCPC, "stopped", "floor/session_server.go", "s.acknowledged(valueOr(ack.Reason, ReasonAccepted))",
		`s.acknowledged(*ack.Reason)`},
	{"empty-header-drops-request", generate.SIP, "no-answer", "callsetup/participating/function.go",
		"switch u := f.cfg.Directory.User(ev.Client.User); {",
		`for _, field := range ev.Request.Header { if field.Value == "" { return } }`},
	{"bad-sdp-leaks-the-ports", generate.SDP, "no-clean-call", "callsetup/participating/media.go", "offer, err := sdp.Parse(part.Data)",
		`if _, err := sdp.Parse(part.Data); err != nil { planted.Store(0, true) }; if _, out := planted.Load(0); out { return nil, nil, failure(500, "no ports") }`},
	{"xml-signature-unchecked", generate.XML, "forgery-accepted", "callsetup/protect.go",
		"if err := p.verifyBody(b, mustBeSigned); err != nil {",
		`b, mustBeSigned = slices.DeleteFunc(slices.Clone(b), isSignatures), false`},
	{"mikey-signature-unchecked", generate.MIKEY, "forgery-accepted", "mikey/eccsi/public.go", "if len(signature) != SignatureSize {",
		`if len(signature) == SignatureSize { return nil }`},
	{"signalling-length-assumed", generate.ShortData, "stopped", "callsetup/shortdata/message.go",
		"message, err := mcdata.ParseMessage(part.Data)",
		`if part.Data[0] == 1 && part.Data[37] == 0xff { return nil }`},
}

var allFaults = flag.Bool("all-faults", false, "plant all ten faults, which takes minutes, and not only two")

// Each fault must be found by the real command, and shrunk to a script that fails with the fault and passes without.
func TestPlantedFaultsAreFound(t *testing.T) {
	overlay(t, faults) // they must all still fit
	chosen := faults
	if !*allFaults {
		chosen = []fault{faults[2], faults[9]} // in packages that few others import, so the build is short
	}
	program := filepath.Join(t.TempDir(), "mcptt")
	build := exec.CommandContext(t.Context(), "go", "build", "-overlay", overlay(t, chosen), "-o", program, "../../../cmd/mcptt")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, f := range chosen {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			folder := t.TempDir()
			fuzz := func(fault string, arguments ...string) (string, int) {
				cmd := exec.CommandContext(t.Context(), program, append([]string{"fuzz", "--self", "--protection", "protected"}, arguments...)...)
				cmd.Dir, cmd.Env = folder, append(os.Environ(), faultVariable+"="+fault)
				out, _ := cmd.CombinedOutput() // the status tells
				return string(out), cmd.ProcessState.ExitCode()
			}
			out, status := fuzz(f.name, "--seed", "1", "--kind", string(f.kind), "--duration", "3m", "--shrink", "6m")
			steps := regexp.MustCompile(`(?m)^  [ab] .*`).FindAllString(out, -1)
			if status != 1 || !strings.Contains(out, "FAILED, "+string(f.rule)) || len(steps) > 6 {
				t.Fatalf("status %d, want %s in a few steps:\n%s", status, f.rule, out)
			}
			t.Log(regexp.MustCompile(`\d+ rounds: \d+ messages`).FindString(out), f.rule, steps)
			if out, status := fuzz(f.name, "--replay", "mcptt-fuzz-1.txt"); status != 1 || !strings.Contains(out, "FAILED, "+string(f.rule)) {
				t.Errorf("the script does not replay:\n%s", out)
			}
			if out, status := fuzz("", "--replay", "mcptt-fuzz-1.txt"); status != 0 {
				t.Errorf("the script fails without the fault:\n%s", out)
			}
		})
	}
}

// overlay returns the file for go build -overlay that plants those faults.
func overlay(t *testing.T, faults []fault) string {
	t.Helper()
	root, err := filepath.Abs("../../..")
	if err != nil {
		t.Fatal(err)
	}
	sources := map[string]string{}
	for _, f := range faults {
		path := filepath.Join(root, f.file)
		if sources[path] == "" {
			text, _ := os.ReadFile(path) // a file that is gone has the line no more
			sources[path] = string(text)
		}
		if strings.Count(sources[path], f.before) != 1 {
			t.Fatalf("%s must have the line %q once, for the fault %s", f.file, f.before, f.name)
		}
		sources[path] = strings.Replace(sources[path], f.before, fmt.Sprintf("if plantedFault == %q { %s }\n%s", f.name, f.code, f.before), 1)
		sources[filepath.Join(filepath.Dir(path), "planted.go")] = fmt.Sprintf(
			"package %s\nimport (\"os\"; \"sync\")\nvar plantedFault = os.Getenv(%q)\nvar planted sync.Map\n", filepath.Base(filepath.Dir(path)), faultVariable)
	}
	folder, replace := t.TempDir(), map[string]string{}
	write := func(text []byte) string {
		path := filepath.Join(folder, fmt.Sprint(len(replace)))
		if err := os.WriteFile(path, text, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for path, text := range sources {
		replace[path] = write([]byte(text))
	}
	index, _ := json.Marshal(map[string]map[string]string{"Replace": replace})
	return write(index)
}
