//go:build interop

package main

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"text/template"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// A sippServer fills in testdata/sipp-server.xml.
type sippServer struct {
	Unusual     bool
	Fault, User string
}

// To names the user whom a message is for.
func (s sippServer) To(user string) sippServer {
	s.User = user
	return s
}

// idleOnRequest is the floor control that SIPp lacks. It sends Floor Idle to the ports that a datagram lists.
func idleOnRequest(floor net.PacketConn) {
	const idle = "\x85\xcc\x00\x03" + "ssrc" + "MCPT" + "\x08\x02\x00\x01"
	buffer := make([]byte, 1500)
	n, _, _ := floor.ReadFrom(buffer)
	for field := range strings.FieldsSeq(string(buffer[:n])) {
		if port, err := strconv.Atoi(field); err == nil {
			_, _ = floor.WriteTo([]byte(idle), &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}) // the verdict shows a loss
		}
	}
}

// start returns the address at which SIPp listens. A request that comes too early is retransmitted.
func (s sippServer) start(t *testing.T) string {
	var scenario strings.Builder
	if err := template.Must(template.ParseFiles("testdata/sipp-server.xml")).Execute(&scenario, s); err != nil {
		t.Fatal(err)
	}
	path, port := tempFile(t, "server.xml", []byte(scenario.String())), freePort()
	floor := must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { floor.Close() })
	go idleOnRequest(floor)
	sipp, _ := process(t, filepath.Dir(path), reference.Tool(t, "sipp"), "-sf", path, "-t", "u1", "-nostdin",
		"-default_behaviors", "none", "-deadcall_wait", "0", "-nr",
		"-i", "127.0.0.1", "-p", port, "-ci", "127.0.0.1", "-cp", freePort(), "-mi", "127.0.0.1", "-mp", freePort(),
		"-key", "floor_port", strconv.Itoa(floor.LocalAddr().(*net.UDPAddr).Port))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("SIPp says:", sipp.err.String())
		}
	})
	return "127.0.0.1:" + port
}

func TestConformJudgesSIPpAsAServer(t *testing.T) {
	const file = `version: 1
protection: clear
tester: {patience: 8s}
server:
  sip: %s
  transport: udp
  users:
    - {id: "sip:user-a@example.org", token: a, private_id: radio, password: secret}
    - {id: "sip:user-b@example.org", token: b, private_id: radio, password: secret}
    - {id: "sip:user-c@example.org", token: c, private_id: radio, password: secret}
`
	for _, c := range []struct {
		server sippServer
		want   string // the initials of the purposes' verdicts
		says   []string
	}{
		{sippServer{}, "ppppp", nil},
		{sippServer{Unusual: true}, "ppppp", nil},
		{sippServer{Fault: "answer mode"}, "fpppp",
			[]string{"step 1-2, TS 104 147-1 6.2.7", "INVITE with Priv-Answer-Mode: Manual", "no Priv-Answer-Mode"}},
		{sippServer{Fault: "ringing"}, "pfiii", []string{"step 4-5", "183 to INVITE"}},
		{sippServer{Fault: "called party", Unusual: true}, "ppfpp", []string{"step 6-7", "sip:user-b@example.org", "sip:user-c@example.org"}},
		{sippServer{Fault: "no cancel"}, "pppfi", []string{"step 8-10A", "CANCEL at UE3", "nothing in 8s"}},
		{sippServer{Fault: "sequence"}, "ppppf", []string{"step 12-13", "BYE with a CSeq above 7", "6 BYE"}},
		{sippServer{Fault: "refusal"}, "iiiii", []string{"step preamble", "403 to REGISTER"}},
	} {
		t.Run(fmt.Sprintf("%+v", c.server), func(t *testing.T) {
			t.Parallel()
			path, folder := tempFile(t, "target.yaml", fmt.Appendf(nil, file, c.server.start(t))), t.TempDir()
			r := mcptt(t, "", "conform", "--target", path, "--verbose", "--report", folder, "server/6.2.7")
			r.exits(min(len(c.says), 1)).prints(c.says...)
			var report struct{ Cases []struct{ Purposes []string } }
			if err := json.Unmarshal(must(os.ReadFile(filepath.Join(folder, "report.json"))), &report); err != nil {
				t.Fatal(err)
			}
			got := ""
			for _, verdict := range report.Cases[0].Purposes {
				got += verdict[:1]
			}
			if got != c.want {
				t.Errorf("the verdicts are %s, want %s\n%s", got, c.want, r.out)
			}
			lint, _ := process(t, folder, reference.Tool(t, "xmllint"), "--noout", "junit.xml")
			lint.result().exits(0)
		})
	}
}
