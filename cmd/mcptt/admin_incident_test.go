//go:build linux

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
	"github.com/go-mcptt/mcptt/server"
)

func TestTimesAreReadAsPeopleWriteThem(t *testing.T) {
	now := time.Date(2027, 1, 2, 9, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"now": "01-02 08:00:00", "30m": "01-02 07:30:00", "1d": "01-01 08:00:00", "07:05": "01-02 06:05:00", "7:05:09": "01-02 06:05:09",
		"2027-01-01": "12-31 23:00:00", "2027-01-01 12:00": "01-01 11:00:00", "2027-01-01T12:00:09.5Z": "01-01 12:00:09",
		"2027-01-01 12:00-05:00": "01-01 17:00:00", "": "", "yesterday": "", "25:00": "", "7": "",
	} {
		at, err := parseTime("--from", text, now)
		if got := at.UTC().Format("01-02 15:04:05"); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q is %s: %v", text, got, err)
		}
	}
}

// The talker outlasts the group's first key, which a revocation replaces.
func TestAnIncidentPlaysAProtectedBurstAcrossARekey(t *testing.T) {
	t.Parallel()
	s := serveSite(t, `version: 1
keys: {rekey_delay: 100ms}
users:
  - {id: alice, password_hash: HASH, implicit_groups: [fire]}
  - {id: bob, password_hash: HASH, implicit_groups: [fire]}
  - {id: carol}
groups: [{id: fire, members: [alice, bob, carol], record: true, codecs: [PCMU]}]
`)
	bob, alice := s.radio("bob"), s.connect("alice", sitePassword)
	k := must(alice.Call(t.Context(), call.Options{Group: auditedGroup, Talk: true, Codecs: []call.Codec{call.PCMU}}))
	const packets = 90 // the new key is in use within 1.2 s
	err := k.Talk(t.Context())
	for i := 0; i < packets && err == nil; i++ {
		if i == 5 {
			mcptt(t, "", "admin", "--data", s.data, "revoke", "carol").exits(0)
		}
		err = k.SendPCMU([]byte(strings.Repeat("\x80", 160)))
		time.Sleep(media.FrameDuration)
	}
	if err != nil || k.ReleaseTalk() != nil {
		t.Fatal(err)
	}
	s.eventually("the burst's end", func() bool { return len(s.audited(server.EventBurstEnded)) > 0 })
	alice.Close()
	bob.finishes()
	s.stops().exits(0)

	out := filepath.Join(t.TempDir(), "page")
	incident := func(more ...string) result {
		return mcptt(t, "", append([]string{"admin", "--data", s.data, "incident", "--from", "1h", "--to", "now", "--out", out}, more...)...)
	}
	incident("--group", "fire").exits(0).prints("index.html", "Recordings: 1.")
	file := must(filepath.Glob(filepath.Join(out, "*_fire_alice_*.wav")))[0]
	samples, _, err := wav.Decode(must(os.ReadFile(file)))
	loud := 0
	for _, sample := range samples {
		if sample == 32124 {
			loud++
		}
	}
	if page := string(must(os.ReadFile(filepath.Join(out, "index.html")))); loud != packets*160 || !strings.Contains(page, `src="`+filepath.Base(file)) {
		t.Errorf("%d of %d samples are the talker's (%v), in\n%s", loud, len(samples), err, page)
	}
	incident().exits(1).complains("exists")
	incident("--group", "nobody", "--out", out+"2").exits(0).prints("Recordings: 0.")
	incident("--to", "2h").exits(2).complains("--to must be after --from")
}
