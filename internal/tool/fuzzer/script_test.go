package fuzzer_test

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
)

func parseScript(text []byte) (fuzzer.Script, error) { return fuzzer.ReadScript(bytes.NewReader(text)) }

const literalScript = `mcptt fuzz script 1
# stopped: the program has ended
a call
b wait 1.5s
a user press
b send Floor Request
  flaw field-length 0
  control 80cc00035eed5eed4d43505400ff0100
a send INFO
  damage tampered
  is garbled
    "INFO {target} SIP/2.0\r\n"
    "X: \xff"
  part application/sdp
    "v=0\r\n"
  part text/plain
  focus
`

func TestAScriptReadsAsItIsWrittenAndSaved(t *testing.T) {
	forms := keytest.SavedForms(literalScript)
	forms["plain"] = []byte(literalScript)
	for name, saved := range forms {
		script, err := parseScript(saved)
		if err != nil {
			t.Fatal(name, err)
		}
		if m := script[4].Message; m.Head != "INFO {target} SIP/2.0\r\nX: \xff" || !m.Garbled || m.Focus != 1 || script[3].Party != 1 {
			t.Errorf("%s: %+v", name, script)
		}
		if diff := cmp.Diff(literalScript, string(script.Text("stopped: the program has ended"))); diff != "" {
			t.Error(name, diff)
		}
	}
}

func TestEveryGeneratedMessageSurvivesItsScript(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 700 {
		scene := generate.Scene{ToClient: i%2 == 0, User: "sip:a", Peer: "sip:b", Group: "sip:g"}
		script := fuzzer.Script{{Verb: "send", Message: generate.New(generate.Kinds()[i%7], generate.NewDice(generate.Choices(random)), scene)}}
		again, err := parseScript(script.Text(""))
		if diff := cmp.Diff(script, again, cmpopts.EquateEmpty()); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	}
}

func TestAMistakeInAScriptIsReportedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"a dance": `line 2: there is no step "dance"`, "a wait 1h": "line 2: a wait is at most", "c call": "line 2: want a step",
		"a send\n\ncontrol 8": "line 4: encoding/hex", "a send\ndamage much": `line 3: "damage much" says nothing`,
		"a call now":  "line 2: nothing may follow",
		"a user sing": `line 2: a user cannot "sing"`, "a send\n\"open": "line 3: invalid syntax",
	} {
		if _, err := parseScript([]byte("mcptt fuzz script 1\n" + text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: %v, want %s", text, err, want)
		}
	}
	if _, err := parseScript([]byte("a call")); err == nil || !strings.HasPrefix(err.Error(), "line 1: a script starts with") {
		t.Error(err)
	}
}

func FuzzReadScript(f *testing.F) {
	f.Add([]byte(literalScript))
	f.Fuzz(func(t *testing.T, text []byte) {
		script, err := parseScript(text)
		if err != nil {
			return
		}
		if again, err := parseScript(script.Text(string(text))); err != nil || !cmp.Equal(script, again, cmpopts.EquateEmpty()) {
			t.Errorf("%+v reads again as %+v, %v", script, again, err)
		}
	})
}
