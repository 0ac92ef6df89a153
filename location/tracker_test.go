package location_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/location"
)

var ann, bob = location.Client{User: "sip:ann@x", ID: "1"}, location.Client{User: "sip:bob@x", ID: "2"}

var watching = location.TrackerConfig{
	Configuration: &location.Configuration{},
	AlertAreas:    []location.Area{box(0, 0, 1, 1), box(0, 1, 1, 2)},
	GroupAreas:    map[string][]location.Area{"sip:g@x": {box(0, 1, 1, 3)}},
	IsMember:      func(user, _ string) bool { return user == ann.User },
}

func reportAt(c location.Client, id string, longitude float64) location.ReceiveReport {
	return location.ReceiveReport{Client: c, Report: location.Report{ID: id, User: "sip:forged@x", Location: location.Location{Position: new(at(0.5, longitude))}}}
}

func TestTracker(t *testing.T) {
	tracker, err := location.NewTracker(watching)
	if err != nil {
		t.Fatal(err)
	}
	now := epoch
	step := func(ev location.Event, want ...location.Output) {
		t.Helper()
		got, err := tracker.Handle(now, ev)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Fatalf("%T: %v (-want +got):\n%s", ev, err, diff)
		}
	}
	report := func(ev location.ReceiveReport, asked bool, notices ...location.Output) {
		t.Helper()
		taken := location.Sighting{Client: ev.Client, Time: now, Report: ev.Report}
		taken.Report.User = ev.Client.User
		step(ev, append([]location.Output{location.Located{Sighting: taken, Asked: asked}}, notices...)...)
		if latest, _ := tracker.Latest(ev.Client); !cmp.Equal(latest, taken) {
			t.Fatalf("Latest = %+v", latest)
		}
	}
	request := func(c location.Client, id string) location.SendRequest {
		return location.SendRequest{To: c, Request: location.Request{ID: id}}
	}
	for _, c := range []location.Client{ann, bob} {
		step(location.AddClient{Client: c}, location.SendConfiguration{To: c, Configuration: watching.Configuration})
	}

	step(location.Locate{Client: ann}, request(ann, "1"))
	step(location.Locate{Client: ann})
	report(reportAt(bob, "1", 9), false)
	report(reportAt(ann, "", 9), false)
	report(reportAt(ann, "1", 9), true)
	step(location.Locate{Client: ann}, request(ann, "2"))
	step(location.RequestFailed(request(ann, "1")))
	step(location.RequestFailed(request(ann, "2")), location.NotLocated{Client: ann})
	step(location.Locate{Client: bob}, request(bob, "3"))
	if now, _ = tracker.Deadline(); now.Sub(epoch) != 30*time.Second {
		t.Fatalf("deadline %v", now)
	}
	step(location.Tick{}, location.NotLocated{Client: bob})

	entered := location.SendNotice{To: ann, Group: "sip:g@x", Inside: true}
	report(reportAt(ann, "", 0.5), false, location.SendNotice{To: ann, Inside: true})
	report(reportAt(ann, "", 1.5), false, entered)
	step(location.NoticeFailed(entered))
	report(reportAt(ann, "", 2.5), false, location.SendNotice{To: ann}, entered)
	report(reportAt(ann, "", 3.5), false, location.SendNotice{To: ann, Group: "sip:g@x"})
	report(reportAt(bob, "", 2.5), false)

	step(location.Locate{Client: ann}, request(ann, "4"))
	step(location.RemoveClient{Client: ann}, location.NotLocated{Client: ann})
	if _, err := tracker.Handle(now, reportAt(ann, "", 0)); !errors.Is(err, location.ErrUnknownClient) {
		t.Errorf("a report after leaving: %v", err)
	}
	if _, known := tracker.Latest(ann); known {
		t.Error("the location outlives its client")
	}
}

func TestBadTrackerConfig(t *testing.T) {
	for _, cfg := range []location.TrackerConfig{
		{Timeout: -1},
		{AlertAreas: []location.Area{{}}},
		{AlertAreas: []location.Area{box(0, 0, 91, 1)}},
		{GroupAreas: map[string][]location.Area{"": {box(0, 0, 1, 1)}}},
		{Configuration: &location.Configuration{Emergency: &location.Content{MinInterval: -1}}},
	} {
		if _, err := location.NewTracker(cfg); err == nil {
			t.Errorf("accepted %+v", cfg)
		}
	}
}

// Each request gets exactly one answer.
func FuzzTracker(f *testing.F) {
	f.Add([]byte("\x00\x80\x02\x82\x13\x24\x02\x05\xf6\x01\xf6"))
	f.Fuzz(func(t *testing.T, script []byte) {
		tracker, _ := location.NewTracker(watching)
		now, open := epoch, map[location.Client]bool{}
		for _, b := range script {
			c, n := []location.Client{ann, bob}[b>>7], int(b>>4&7)
			now = now.Add(time.Duration(n*n) * time.Second)
			out, _ := tracker.Handle(now, []location.Event{
				location.AddClient{Client: c}, location.RemoveClient{Client: c}, location.Locate{Client: c}, reportAt(c, fmt.Sprint(n), float64(n)/2),
				location.RequestFailed{To: c, Request: location.Request{ID: fmt.Sprint(n)}}, location.NoticeFailed{To: c, Inside: true}, location.Tick{}, nil,
			}[b&7])
			flip := func(c location.Client, to bool) {
				if open[c] == to {
					t.Fatalf("%+v with a request open: %v", out, to)
				}
				open[c] = to
			}
			for _, o := range out {
				switch o := o.(type) {
				case location.SendRequest:
					flip(o.To, true)
				case location.NotLocated:
					flip(o.Client, false)
				case location.Located:
					if o.Asked {
						flip(c, false)
					}
				}
			}
			if _, running := tracker.Deadline(); running != (open[ann] || open[bob]) {
				t.Fatalf("timer running %v with requests %v", running, open)
			}
		}
	})
}
