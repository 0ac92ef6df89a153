package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
)

func (s *site) targetFile(https string) string {
	return tempFile(s.t, "target.yaml", fmt.Appendf(nil, `version: 1
tester: {patience: 20s}
protection: [protected]
server:
  sip: %s
  https: %s
  trust: %q
  group: sip:fire@mcptt.example
  users:
    - {id: "sip:alice@mcptt.example", username: alice, password: %[4]q}
    - {id: "sip:bob@mcptt.example", username: bob, password: %[4]q}
`, s.sip, https, filepath.Join(s.data, "ca.pem"), sitePassword))
}

func TestFuzzPlaysARoundAgainstATarget(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	file := s.targetFile(s.url)
	mcptt(t, "", "fuzz", "--target", file, "--seed", "3", "--kind", "XML", "--duration", "1ns", "--rate", "500").exits(0).
		prints("The server, protected, seed 3", "1 rounds", "200 ×", "Floor Granted ×", "No failure.").complains("round 1, xml: passed")
	mcptt(t, "", "fuzz", "--target", file, "--out", filepath.Join(t.TempDir(), "missing", "x")).exits(1).complains("could not be saved")
	mcptt(t, "", "fuzz", "--target", file, "--end", "client").exits(1).complains("describes no client")
	mcptt(t, "", "fuzz", "--target", file, "--protection", "clear").exits(1).complains("has no clear run")
	mcptt(t, "", "fuzz", "--target", file, "--replay",
		tempFile(t, "s.txt", []byte("mcptt fuzz script 1\na dance"))).exits(1).complains("s.txt: line 2")

	// This script claims that a bad request is valid, so the server's refusal is a failure.
	script := tempFile(t, "s.txt", []byte(`mcptt fuzz script 1
a call
a send re-INVITE
  flaw x
  is valid
    "INVITE {target} SIP/2.0\r\nVia: SIP/2.0/{transport} {address};branch=z9hG4bK{new}\r\nMax-Forwards: 70\r\nContact: <{contact}>\r\n"
    "From: {from}\r\nTo: {to}\r\nCall-ID: {call-id}\r\nCSeq: {cseq} INVITE\r\n"
  part application/sdp
    "no SDP"`))
	out := filepath.Join(t.TempDir(), "found")
	mcptt(t, "", "fuzz", "--target", file, "--rate", "500", "--replay", script, "--out", out).exits(1).
		prints("FAILED, valid-refused: a's re-INVITE (x) is valid, and got", "  a call", "--protection protected --replay")
	mcptt(t, "", "decode", out+".pcap").prints("400")
	mcptt(t, "", "fuzz", "--target", file, "--rate", "500", "--replay", out+".txt").exits(1).prints("FAILED, valid-refused")
}

func TestFuzzTakesTheGuidesTargetFileAndExplainsAMissingMode(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	guide, err := os.ReadFile("../../docs/fuzz.md")
	if err != nil {
		t.Fatal(err)
	}
	text := strings.NewReplacer("\n    ", "\n", "127.0.0.1:5060", s.sip, "https://127.0.0.1:8443", s.url, "PASSWORD", strconv.Quote(sitePassword),
		"mcptt-data", s.data, "[protected]", "[protected, clear]\ntester: {patience: 20s}",
	).Replace(regexp.MustCompile(`\n    version: 1\n(    .*\n)+`).FindString(string(guide)))
	mcptt(t, "", "fuzz", "--target", tempFile(t, "target.yaml", []byte(text)), "--seed", "3", "--duration", "2ns", "--rate", "500").exits(1).
		prints("The server, protected", "1 rounds").complains(`If it has no clear calls, take that out of "protection"`)
}

func TestFuzzStartsItsOwnServerAndClient(t *testing.T) {
	t.Setenv(asCommand, "1")
	mcptt(t, "", "fuzz", "--self", "--seed", "0", "--duration", "2ns", "--rate", "500").exits(0).
		prints("The server, protected, seed 0", "1 rounds", "The server, clear", "1 rounds", "No failure.")
	mcptt(t, "", "fuzz", "--self", "--end", "client", "--seed", "3", "--duration", "1ns", "--rate", "500", "--protection",
		"protected").exits(0).
		prints("The client, protected", "1 rounds", "200 ×", "Floor Request ×", "Floor Ack ×", "No failure.")
}

func TestFuzzFollowsNoRedirectionToAnotherHost(t *testing.T) {
	t.Parallel()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.2:0")
	if err != nil {
		t.Skip("this system has one loopback address:", err)
	}
	defer listener.Close()
	var contacts atomic.Int32
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			contacts.Add(1)
			conn.Close()
		}
	}()
	s := serveSite(t, station)
	initial := strings.ReplaceAll(s.get(belowBase(s.url)).out, strings.TrimPrefix(s.url, "https://"), listener.Addr().String())
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, initial) }))
	defer web.Close()
	file := s.targetFile(web.URL)
	mcptt(t, "", "fuzz", "--target", file).exits(1).complains("the login leads to 127.0.0.2, which is not the target's address")
	if contacts.Load() > 0 {
		t.Error("the other host was contacted")
	}
	if mcptt(t, "", "fuzz", "--target", file, "--host", "127.0.0.2").exits(1); contacts.Load() == 0 {
		t.Error("a host that the user has named is not contacted")
	}
}

func TestFuzzRefusesWhatIsOutOfBounds(t *testing.T) {
	for want, args := range map[string]string{
		"either --self or --target": "", "--rate is from 1 to 1000": "--self --rate 1001", "at most 24h": "--self --duration 25h",
		"want one of [floor mcpc sip sdp xml mikey data]": "--self --kind rtp", "one host": "--self --host 0.0.0.0",
		"--end is": "--self --end both",
	} {
		mcptt(t, "", append([]string{"fuzz"}, strings.Fields(args)...)...).exits(2).complains(want)
	}
}
