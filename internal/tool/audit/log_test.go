package audit

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/server"
)

var (
	quiet = slog.New(slog.DiscardHandler)
	seven = time.Date(2027, 1, 2, 7, 0, 0, 0, time.UTC)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// logged runs a log over some events, and waits for it however slow the disk is.
func logged(dir string, limits Limits, events ...server.Event) {
	l := OpenLog(dir, limits, quiet)
	for _, ev := range events {
		l.Add(ev)
	}
	l.Close()
	<-l.stopped
}

func eventsIn(t *testing.T, dir string, wantDamaged int) (events []server.Event) {
	t.Helper()
	damaged, err := read(dir, func(ev server.Event) { events = append(events, ev) })
	if err != nil || damaged != wantDamaged {
		t.Fatalf("%d lines are damaged: %v", damaged, err)
	}
	return events
}

func TestALineIsAsTheManualShowsIt(t *testing.T) {
	got := must(encode(server.Event{
		Time: time.Date(2027, 1, 2, 8, 12, 9, 5e8, time.FixedZone("", 3600)), Kind: server.EventAlert, User: "sip:bob@example.org",
		Device: "urn:uuid:7b1f", Group: "sip:fire@example.org", Position: &server.Position{Latitude: 48.8584, Longitude: 2.2945},
	}))
	if !bytes.Contains(must(os.ReadFile("../../../docs/audit.md")), got) {
		t.Errorf("docs/audit.md lacks %s", got)
	}
}

func FuzzUsersTextStaysText(f *testing.F) {
	f.Add("a\n{\"v\":1,\"kind\":\"login_failed\"}\x1b[2J\u009b\u202e\x7f\U000e0001é")
	f.Fuzz(func(t *testing.T, text string) {
		line := must(encode(server.Event{Kind: server.EventText, Device: text}))
		if body := string(line[:len(line)-1]); visible(body) != body || isStrangers(line) {
			t.Errorf("%q", line)
		}
		var got []string
		must(readLines(bytes.NewReader(line), func(ev server.Event) { got = append(got, ev.Device) }))
		if len(got) != 1 || got[0] != string([]rune(text)) {
			t.Errorf("%q is read as %q", line, got)
		}
	})
}

func TestRotationKeepsTheNewestFiles(t *testing.T) {
	dir, limits := t.TempDir(), Limits{FileSize: 1000, Files: 2}
	writeFile(t, filepath.Join(dir, "audit-1.jsonl"), []byte("the operator's own"))
	for run := range 2 {
		var events []server.Event
		for i := range 50 {
			events = append(events, server.Event{Time: seven, Kind: server.EventText, Status: 100 + 50*run + i})
		}
		logged(dir, limits, events...)
	}
	events := eventsIn(t, dir, 0)
	for i, ev := range events {
		if ev.Status != 200-len(events)+i {
			t.Fatalf("event %d of %d is %+v", i, len(events), ev)
		}
	}
	files := must(os.ReadDir(dir))
	for _, file := range files {
		if size := must(file.Info()).Size(); size > 1000 {
			t.Errorf("%s has %d octets", file.Name(), size)
		}
	}
	if len(files) != 4 || len(events) <= 30 {
		t.Errorf("%d events in %v", len(events), files)
	}
}

func TestAStrangersFloodRotatesNoHistoryAway(t *testing.T) {
	dir, limits := t.TempDir(), Limits{FileSize: 2000, Files: 1}
	logged(dir, limits, server.Event{Kind: server.EventAlert})
	var flood []server.Event
	for range 20 {
		flood = append(flood, server.Event{Kind: server.EventRefused, Status: 403}, server.Event{Kind: server.EventLoginFailed, User: "sip:bob"})
	}
	for range 12 { // a restart gives no new share
		logged(dir, limits, flood...)
	}
	logged(dir, limits, server.Event{Kind: server.EventRefused, User: "sip:alice"})
	text := string(must(os.ReadFile(filepath.Join(dir, "audit.jsonl"))))
	for _, want := range []string{`"alert"`, `"login_failed"`, "sip:alice"} {
		if !strings.Contains(text, want) || len(text) > 400 {
			t.Errorf("no %s, or too much, in\n%s", want, text)
		}
	}
	if files := must(filepath.Glob(filepath.Join(dir, "*"))); len(files) != 3 {
		t.Errorf("the files are %q", files)
	}
}

func TestATornLineSpoilsNoOther(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "audit.jsonl"), []byte("\ufeff"+`{"v":1,"kind":"login"}`+"\r\n\n"+`{"v":1,"ki`))
	logged(dir, Limits{}, server.Event{Kind: server.EventAlert})
	if events := eventsIn(t, dir, 1); len(events) != 2 || events[1].Kind != server.EventAlert {
		t.Errorf("%+v", events)
	}
}

func TestAGapIsCountedAndPutOnRecord(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "not yet")
	l := OpenLog(dir, Limits{}, quiet)
	l.Add(server.Event{Kind: server.EventLogin})
	l.Add(server.Event{Kind: server.EventLogin})
	for l.Lost() < 2 {
		time.Sleep(time.Millisecond)
	}
	writeFile(t, filepath.Join(dir, "audit.jsonl"), nil)
	l.Close()
	<-l.stopped
	if events := eventsIn(t, dir, 0); len(events) != 1 || events[0].Kind != server.EventMissed || events[0].Missed != 2 {
		t.Errorf("%+v", events)
	}
}

func TestAStalledLogKeepsRoomForAlertsAndIsWaitedForOnce(t *testing.T) {
	l := &Log{log: quiet, queue: make(chan entry, maxQueued)} // nothing takes from it
	for range maxQueued {
		l.Add(server.Event{Kind: server.EventJoined})
	}
	l.Add(server.Event{Kind: server.EventAlert})
	l.Sync()
	l.Sync()
	if waiting := len(l.queue); l.Lost() != 2048 || l.Stalls() != 2 || waiting != 30720+2 {
		t.Errorf("%d lost, %d stalls, %d waiting", l.Lost(), l.Stalls(), waiting)
	}
}
