//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

const auditedGroup = "sip:fire@mcptt.example"

var recordedStation = strings.Replace(station, "hang_time: 10m", "hang_time: 10m, record: true", 1)

// audited returns the whole lines of the audit log that are of one kind.
func (s *site) audited(kind server.EventKind) (events []server.Event) {
	s.t.Helper()
	for line := range bytes.Lines(must(os.ReadFile(filepath.Join(s.data, "audit.jsonl")))) {
		var ev server.Event
		if json.Unmarshal(line, &ev) == nil && ev.Kind == kind {
			events = append(events, ev)
		}
	}
	return events
}

func TestAnAlertsLineSurvivesAKill(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	args := append([]string{must(os.Executable())}, serveArgs(data, "--config", siteConfig(t, station))...)
	for round := range 2 {
		j, p := process(t, data, args...)
		s := siteOf(j, data)
		bob := s.connect("bob", sitePassword)
		if err := bob.SetPosition(location.Point{Latitude: 48.8584, Longitude: 2.2945}, nil); err != nil {
			t.Fatal(err)
		}
		if err := bob.Alert(t.Context(), auditedGroup); err != nil {
			t.Fatal(err)
		}
		_ = p.Kill() // the status tells
		j.result().exits(-1)
		bob.Close()
		alerts := s.audited(server.EventAlert)
		if len(alerts) != round+1 || alerts[round].User != "sip:bob@mcptt.example" || int(alerts[round].Position.Latitude*100) != 4885 {
			t.Fatalf("after %d kills: %+v", round+1, alerts)
		}
	}
}

func TestAFailingDiskStopsNoCallAndIsCounted(t *testing.T) {
	t.Parallel()
	full := func(_ *testing.T, path string) error { return os.Symlink("/dev/full", path) }
	stalled := func(t *testing.T, path string) error { // a pipe that is full, and that nobody reads
		if err := syscall.Mkfifo(path, 0o600); err != nil {
			return err
		}
		pipe := must(syscall.Open(path, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0))
		t.Cleanup(func() { syscall.Close(pipe) })
		_, err := syscall.Write(pipe, make([]byte, 4<<20))
		return err
	}
	for metric, spoil := range map[string]func(*testing.T, string) error{"audit_lost_events": full, "audit_stalls": stalled} {
		t.Run(metric, func(t *testing.T) {
			t.Parallel()
			data := t.TempDir()
			args := append([]string{must(os.Executable())}, serveArgs(data, "--config", siteConfig(t, recordedStation))...)
			first, _ := process(t, data, args...)
			siteOf(first, data).stops().exits(0)
			path := filepath.Join(data, "audit.jsonl")
			for _, err := range []error{os.Remove(path), spoil(t, path), os.WriteFile(filepath.Join(data, "recordings"), nil, 0o600)} {
				if err != nil {
					t.Fatal(err)
				}
			}
			j, _ := process(t, data, args...)
			s := siteOf(j, data)
			bob := s.radio("bob")
			s.radio("alice").types("alert fire", "call fire", "play "+tempFile(t, "a.awb", []byte(media.AWBHeader+spoken(3))))
			bob.shows("ALERT")
			bob.shows("alice has the floor")
			for _, name := range []string{metric, "recording_lost_packets"} {
				s.eventually(name, func() bool { return !strings.Contains(s.get(s.url+"/metrics").out, "\nmcptt_"+name+"_total 0\n") })
			}
			s.stops().exits(0).complains(`level=ERROR msg="the audit log `, `level=ERROR msg="speech is not recorded"`)
		})
	}
}

// spoken returns so many frames at 6.6 kbit/s, as a file holds them (RFC 4867 5.3).
func spoken(frames int) string { return strings.Repeat("\x04seventeen octets\x00", frames) }

func TestRecordingsAreKeptOnlyWhereAskedAndHoldWhatWasSaid(t *testing.T) {
	t.Parallel()
	s := serveSite(t, recordedStation)
	bob, alice := s.radio("bob"), s.connect("alice", sitePassword)
	if err := alice.Affiliate(t.Context(), "sip:depot@mcptt.example"); err != nil {
		t.Fatal(err)
	}
	for i, o := range []call.Options{
		{Group: auditedGroup}, {Kind: call.Chat, Group: "sip:depot@mcptt.example"}, {Kind: call.Private, Users: []string{"sip:bob@mcptt.example"}},
	} {
		k := must(alice.Call(t.Context(), o))
		if o.Kind == call.Chat {
			bob.types("call depot").shows("call 2: connected")
		}
		err := k.Talk(t.Context())
		for _, frame := range must(media.ParseAWB([]byte(media.AWBHeader + spoken(20)))) {
			if err == nil {
				err = k.SendAMRWB(frame)
			}
		}
		if err != nil || k.ReleaseTalk() != nil || k.Info().Encrypted == (o.Kind == call.Chat) {
			t.Fatalf("%+v: %v", k.Info(), err)
		}
		s.eventually("the burst's end", func() bool { return len(s.audited(server.EventBurstEnded)) > i })
	}
	alice.Close()
	bob.finishes()
	s.stops().exits(0)
	burst := s.audited(server.EventBurstStarted)[0]
	file := filepath.Join(s.data, burst.Recording)
	if files := must(filepath.Glob(filepath.Join(s.data, "recordings/*/*"))); !slices.Equal(files, []string{file}) || !strings.HasSuffix(file, "Z_fire_alice_1.awb") {
		t.Fatalf("%+v has left %q", burst, files)
	}
	if got := string(must(os.ReadFile(file))); got != media.AWBHeader+spoken(20) {
		t.Errorf("the recording is %q", got)
	}
	for _, path := range []string{file, filepath.Join(s.data, "audit.jsonl")} {
		if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %v", path, mode)
		}
	}
}

func TestTheLogsTellWhatMattersAndNoSecret(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	s := siteOf(background(t, serveArgs(data, "--config", siteConfig(t, station), "--log-level", "debug")...), data)
	mcptt(t, "", s.login("bob", "--password", "hunter2")...).exits(1)
	mcptt(t, "", s.login("hunter2", "--password", "bob")...).exits(1)
	bob := s.radio("bob")
	s.radio("alice").types("text bob meet at the depot", "alert fire", "call fire", "emergency", "hangup", "call nobody").finishes()
	bob.finishes()
	log := s.stops().exits(0).complains(`INFO msg="login failed"`, `INFO msg=login user=sip:bob`,
		`WARN msg="emergency alert"`, `WARN msg=emergency`, `INFO msg=refused`).err
	if n := strings.Count(log, "level=DEBUG"); n > 12 {
		t.Errorf("%d lines at debug:\n%s", n, log)
	}
	all := log + string(must(os.ReadFile(filepath.Join(data, "audit.jsonl"))))
	for _, secret := range []string{"hunter2", sitePassword, "eyJ", "$2a$", "meet at"} { // a JWT starts with eyJ
		if strings.Contains(all, secret) {
			t.Errorf("%q is in\n%s", secret, all)
		}
	}
	for _, kind := range []server.EventKind{"started", "login", "login_failed", "affiliated", "text", "emergency", "refused", "released"} {
		if len(s.audited(kind)) == 0 {
			t.Errorf("no %s in\n%s", kind, all)
		}
	}
}
