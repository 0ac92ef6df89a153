package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestDemoWithNoServer(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	plain, protected := filepath.Join(dir, "plain.pcap"), filepath.Join(dir, "protected.pcap")
	mcptt(t, "", "demo", "--direct", "--pcap", protected, "--save-keys", dir).exits(0).prints(
		"encrypted end to end", "bob     is queued", "bob     is granted", "carol   is in the call", "carol   raises an alert",
		"carol   is granted", "no two users talked at once",
	).prints("bob     has the floor revoked").prints("alice   gets the emergency alert of carol")
	mcptt(t, "", "demo", "--direct", "--plain", "--pcap", plain).exits(0).prints("in the clear")
	for pcap, readable := range map[string]bool{plain: true, protected: false} {
		if bytes.Contains(must(os.ReadFile(pcap)), []byte("MCPT\x00")) != readable {
			t.Errorf("in %s, floor control should be readable: %v", pcap, readable)
		}
	}
	mcptt(t, "", "check", plain).exits(0).prints("0 errors")
	mcptt(t, "", "demo", "--direct", "--partners").exits(2)
}

func TestRadiosGoOnWithoutTheirServer(t *testing.T) {
	t.Parallel()
	// An address of its own keeps this run apart from others on the machine.
	address := fmt.Sprintf("off_network_address: 239.194.%d.%d", rand.IntN(256), rand.IntN(256))
	s, dir := serveSite(t, strings.Replace(station, "hang_time: 10m", address, 1)), t.TempDir()
	direct := func(user string) []string {
		return []string{"--direct", "--direct-address", "127.0.0.1", "--radio-file", filepath.Join(dir, user+".json")}
	}
	mcptt(t, "", append([]string{"client"}, direct("bob")...)...).exits(1).complains("run once with --direct and --server")
	s.radio("bob", direct("bob")...).finishes().exits(0)
	mcptt(t, "status\n", append([]string{"client"}, direct("bob")...)...).exits(0).prints("from radio to radio", "selected: fire")

	ramp, heard := rampFile(t), filepath.Join(dir, "heard.wav")
	bob := background(t, append([]string{"client", "--record", heard}, direct("bob")...)...).types("wait alert alice", "wait text alice")
	bob.shows("ready as sip:bob@.*, off-network")
	alice := s.radio("alice", direct("alice")...).types("direct on", "call fire pcmu")
	bob.shows("connected, PCMU, encrypted")
	alice.types(`play "` + ramp + `"`)
	bob.eventually("speech is recorded", func() bool { return len(must(os.ReadFile(heard))) > 500 })
	alice.types("alert fire", "text fire Gate 4").finishes().exits(0)
	bob.finishes().exits(0).prints("from alice to fire", "direct", "ALERT from alice in fire").prints("text from alice to fire: Gate 4")

	// The file also serves when the server that is named is down.
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) }))
	defer down.Close()
	gone := []string{"client", "--server", down.URL, "--user", "bob", "--password", sitePassword}
	mcptt(t, "direct off\n", append(gone, direct("bob")...)...).exits(1).prints(", off-network").complains("no server: starting off-network")
}
