package target

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

func parse(t *testing.T, text string) *Target {
	t.Helper()
	target, err := Parse("lab/t.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return target
}

func TestTheExampleStatesTheDefaults(t *testing.T) {
	example, defaults := parse(t, Example()), Default()
	if diff := cmp.Diff(defaults.Client, example.Client); diff != "" {
		t.Error(diff)
	}
	for _, o := range Options {
		if has, stated := example.Options[o.Option]; !stated || has != defaults.Has(o.Option) {
			t.Errorf("the example has %s wrong", o.Option)
		}
	}
	if example.Tester.Patience != defaults.Tester.Patience || example.Tester.Pause != defaults.Tester.Pause || !example.Tester.Address.IsLoopback() {
		t.Errorf("the tester is %+v", example.Tester)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(Example(), "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"\ufeff" + Example(), string(wide), strings.ReplaceAll(Example(), "\n", "  \r\n"), "---\n" + Example() + "...\n"} {
		if diff := cmp.Diff(parse(t, Example()), parse(t, text), cmpopts.EquateComparable(Tester{})); diff != "" {
			t.Error(diff)
		}
	}
}

func TestValues(t *testing.T) {
	got := parse(t, `version: 1
protection: Clear
options: {mbms: no}
user: {program: ./adapter --fast, lacks: speak}
client: {password: 0123, sim: {k: 00000000000000000000000000000001, op: 000000000000000000000000000000FF}}`)
	if !got.Clear || got.Protected || got.Has(MBMS) || !got.Has(Login) || got.Client.Password != "0123" || got.Client.SIM.K[15] != 1 || got.Client.SIM.OP[15] != 255 {
		t.Errorf("have %+v and %+v", got, got.Client)
	}
	if u := got.User; !slices.Equal(u.Program, []string{"./adapter", "--fast"}) || u.Folder != "lab" || len(u.Lacks) != 1 {
		t.Errorf("the user is %+v", u)
	}
}

func TestEachMistakeIsReportedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                             `:1: the file describes nothing to test`,
		"client:\n  publicid: x":       `:3: client: unknown key "publicid"`,
		"user:\u00a0x\n\n# y\nclient:": ":2: the colon is followed by a no-break space",
		"client:\n\tusername: x":       ":3: the line is indented with a tab",
		"client:\n  public_id: alice":  ":3: public_id: want a URI",
		"client:\n  client_id: \"a\\r\\nVia: b\"":       ":3: client_id: want letters",
		"client:\n  sim:\n    k: secret\n    op: 1":     ":4: k: want 32 hexadecimal digits",
		"client:\n  sip: 5060":                          ":3: sip: want a host and a port",
		"client:\noptions:\n  login: off":               `:2: client: the key "sip" is missing`,
		"client:\noptions:\n  mbms: perhaps":            ":4: mbms: want true or false",
		"client:\ntester:\n  address: 0.0.0.0":          ":4: address: want one IPv4 address",
		"client:\ntester:\n  patience: 5":               ":4: patience: want a time with its unit",
		"client:\ntester: {sip_port: 1, https_port: 1}": ":3: tester: sip_port, https_port and proxy_port must differ",
		"client:\ntester: {certificate: c.pem}":         `:3: tester: "certificate" and "key" go together`,
		"client:\ntester: {certificate: c, key: k}":     ":3: tester: certificate and key: open lab",
		"client:\nprotection: []":                       ":3: protection: want clear, protected or both",
		"client:\nuser:\n  program: a 'b c'":            ":4: program: want a list of the program and its arguments",
		"client:\nuser:\n  lacks: [nothing]":            ":4: lacks: want one of",
	} {
		_, err := Parse("lab/t.yaml", []byte("version: 1\n"+text))
		if err == nil || !strings.Contains(err.Error(), "lab/t.yaml"+want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: want %s, have %v", text, want, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(Example()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if strings.Contains(string(data), "/") && string(data) != Example() {
			t.Skip("it may name a file outside the test's folder")
		}
		_, err := Parse(t.TempDir()+"/t.yaml", data)
		if m, ok := errors.AsType[*yamlfile.Mistake](err); err != nil && (!ok || m.Line < 1) {
			t.Errorf("a mistake has no line: %v", err)
		}
	})
}
