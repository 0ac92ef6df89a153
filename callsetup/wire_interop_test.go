//go:build interop

package callsetup_test

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// summary gives the start line, the Call-ID and each part's subtype and first octets.
func summary(t *testing.T, data []byte) string {
	t.Helper()
	m, err := callsetup.ParseMessage(data)
	var words []string
	var body callsetup.Body
	switch m := m.(type) {
	case *callsetup.Request:
		words, body = []string{string(m.Method), m.Header.Get("Call-ID")}, m.Body
	case *callsetup.Response:
		words, body = []string{fmt.Sprint(m.Status), m.Header.Get("Call-ID")}, m.Body
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, part := range body {
		content := bytes.TrimSpace(part.Data)
		switch {
		case part.Is("message/sip"):
			words = append(words, "("+summary(t, part.Data)+")")
			continue
		case part.Is("application/sdp") && bytes.HasPrefix(content, []byte("v=0")) && !bytes.Contains(content, []byte("\n--")):
		case bytes.HasPrefix(content, []byte("<")) && bytes.HasSuffix(content, []byte(">")):
		default:
			t.Errorf("%s was cut in the wrong place: %q", part.ContentType, part.Data)
		}
		words = append(words, strings.NewReplacer("application/", "", "vnd.3gpp.", "", "+xml", "").Replace(part.ContentType))
	}
	return strings.Join(words, " ")
}

func TestInteropMessages(t *testing.T) {
	want := map[string]string{
		"alishir-200-invite":           "200 1-1@192.0.2.1 sdp mcptt-info resource-lists",
		"alishir-invite":               "INVITE 1-1@192.0.2.10 sdp mcptt-info resource-lists",
		"alishir-register":             "REGISTER 1-1@192.0.2.10 mcptt-info",
		"alishir-third-party-register": "REGISTER Ty-uo9TcW5gWfTJt.RFdBurN-FfernLw (REGISTER 1-29834@127.0.1.1)",
		"cims-invite-group":            "INVITE grp-member-001@192.168.0.2 mcptt-info sdp",
		"openmcx-200-invite":           "200 inv-1@3fk2x9.invalid sdp mcptt-info",
		"openmcx-invite-private":       "INVITE inv-1@3fk2x9.invalid sdp mcptt-info resource-lists",
		"openmcx-publish-affiliation":  "PUBLISH pub-mcptt-aff-1@3fk2x9.invalid mcptt-info pidf",
		"openmcx-publish-poc-settings": "PUBLISH pub-mcptt-auth-1@3fk2x9.invalid mcptt-info poc-settings",
		"openmcx-register":             "REGISTER 6c1e0c9e-reg@3fk2x9.invalid",
		"openmcx-subscribe-presence":   "SUBSCRIBE sub-mcptt-pres-1@3fk2x9.invalid mcptt-info simple-filter",
		"vectorcore-invite-bare-lf":    "INVITE smoke-invite sdp mcptt-info",
		"vectorcore-publish-bare-lf":   "PUBLISH smoke-publish mcptt-info poc-settings",
	}
	files, err := os.ReadDir(reference.Path(t, "interop", "sip"))
	if err != nil || len(files) < len(want) {
		t.Fatalf("found %d files: %v", len(files), err)
	}
	for _, file := range files {
		name := strings.TrimSuffix(file.Name(), ".sip")
		t.Run(name, func(t *testing.T) {
			if got := summary(t, reference.Read(t, "interop", "sip", file.Name())); got != want[name] {
				t.Errorf("got %q, want %q", got, want[name])
			}
		})
	}
}
