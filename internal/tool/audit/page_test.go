package audit

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

var halfHour = Incident{From: seven, To: seven.Add(30 * time.Minute), Group: "fire"}

func noDecoder() (media.Decoder, error) { return nil, errors.New("no codec") }

func TestFormat1GivesAnIncidentWithWhatStoodAtItsStart(t *testing.T) {
	rows, damaged, err := collect("testdata/format1", halfHour)
	var got []string
	for _, r := range rows {
		got = append(got, fmt.Sprint(r.Time.Format("15:04:05 "), r.Earlier, " ", shortID(r.User), " ", r.What()))
	}
	diff := cmp.Diff([]string{
		"06:00:02 true bob raises an emergency alert",
		"06:59:00 true alice starts a call (prearranged, normal)",
		"06:59:01 true alice joins the call",
		"06:59:58 true alice talks for 4.5 s",
		"07:11:00 false eve refused, INVITE 403, 116 not a member, from 192.0.2.7",
		"07:12:00 false  of a later release",
		"07:29:59 false alice talks for 2.0 s",
	}, got)
	if diff != "" || damaged != 0 || err != nil {
		t.Errorf("%d damaged, %v\n%s", damaged, err, diff)
	}
}

func TestAGroupThatTheLogLacksHasNoEvents(t *testing.T) {
	data, in := t.TempDir(), halfHour
	logged(data, Limits{}, server.Event{Time: seven, Kind: server.EventStarted}, server.Event{Time: seven, Kind: server.EventText, Group: "sip:fire@a"})
	for group, want := range map[string]int{"fire": 2, "frie": 0} {
		in.Group = group
		if rows, _, err := collect(data, in); err != nil || len(rows) != want {
			t.Errorf("%s: %d events, %v", group, len(rows), err)
		}
	}
}

func TestAPageSaysWhatItCannotPlay(t *testing.T) {
	data, folder := t.TempDir(), filepath.Join(t.TempDir(), "page")
	writeFile(t, filepath.Join(data, "audit.jsonl"), append(must(os.ReadFile("testdata/format1/audit.jsonl")), "{torn"...))
	writeFile(t, filepath.Join(data, "recordings/2027-01-02/065958.000Z_fire_alice_1.awb"), []byte("#!AMR-WB\n\x7c"))
	got := must(WritePage(folder, data, halfHour, noDecoder))
	want := Summary{Page: filepath.Join(folder, "index.html"), Events: 7, Recordings: 1, Unplayable: 1, Missing: 1, DamagedLines: 1}
	if got != want {
		t.Errorf("got %+v", got)
	}
	page := string(must(os.ReadFile(got.Page)))
	for _, want := range []string{`href="2027-01-02T065958.000Z_fire_alice_1.awb"`, "no codec", "No recording", "48.85840, 2.29450", "here: 1"} {
		if !strings.Contains(page, want) {
			t.Errorf("no %s in\n%s", want, page)
		}
	}
	if _, err := WritePage(folder, data, halfHour, noDecoder); !errors.Is(err, os.ErrExist) {
		t.Errorf("into the same folder: %v", err)
	}
}

func TestUsersTextStaysTextOnThePage(t *testing.T) {
	const text = "\"><img src=x>\u202e"
	data := t.TempDir()
	logged(data, Limits{}, server.Event{Time: seven, Kind: server.EventRefused, User: text, Device: text, Group: text, Cause: text, Action: text})
	written := must(WritePage(filepath.Join(data, "page"), data, Incident{From: seven, To: halfHour.To, Group: text}, noDecoder))
	page := string(must(os.ReadFile(written.Page)))
	if strings.Contains(page, "<img") || strings.Contains(page, "\u202e") || strings.Count(page, "&lt;img") != 8 {
		t.Error(page)
	}
}

func TestALaterFormatAndAWrongFolderAreRefused(t *testing.T) {
	dir := t.TempDir()
	if _, _, err := collect(dir, halfHour); err == nil || !strings.Contains(err.Error(), "has no audit.jsonl") {
		t.Error(err)
	}
	writeFile(t, filepath.Join(dir, "audit.jsonl"), []byte(`{"v":2,"time":7}`))
	if _, _, err := collect(dir, halfHour); err == nil || !strings.Contains(err.Error(), "audit.jsonl: a line has format 2") {
		t.Error(err)
	}
}

func FuzzTimeline(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/format1/audit.jsonl")))
	f.Fuzz(func(t *testing.T, log []byte) {
		line := timeline{Incident: halfHour, open: map[string]map[subject]*row{}}
		_, _ = readLines(bytes.NewReader(log), line.add) // a later format ends it early
		for _, r := range line.rows {
			if !r.Time.Before(halfHour.To) {
				t.Errorf("%s is after the incident", r.What())
			}
		}
	})
}
