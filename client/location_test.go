package client_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
)

var quay, hill = location.Point{Latitude: -33.86, Longitude: 151.21}, location.Point{Latitude: -33.9, Longitude: 151.1}

func around(p location.Point) []location.Area {
	return []location.Area{{Arc: &location.Arc{Center: p, Radius: 500}}}
}

func isAt(t *testing.T, got *location.Point, want location.Point) {
	t.Helper()
	if got == nil || got.Distance(want) > 3 {
		t.Fatalf("the position is %+v, want %+v", got, want)
	}
}

func moveTo(t *testing.T, c *client.Client, p location.Point) {
	t.Helper()
	time.Sleep(2 * time.Second) // past the minimum interval
	must(t, c.SetPosition(p, nil))
	synctest.Wait()
}

func TestLocationReports(t *testing.T) {
	var reports []location.Sighting
	inTown(t, func(w *town) {
		t := w.T
		a, _ := w.pair()
		moveTo(t, a, quay)
		moveTo(t, a, hill)
		isAt(t, w.server.Locations(alice)[0].Report.Location.Position, hill)
		_, err := a.Call(t.Context(), call.Options{Group: fire})
		must(t, err)
		time.Sleep(2 * time.Second)

		must(t, w.server.ConfigureLocation(t.Context(), alice, location.Configuration{
			EmergencyTriggers: &location.Triggers{Periodic: &location.Period{ID: "distress", Every: 5 * time.Second}},
		}))
		moveTo(t, a, quay)
		seen, err := w.server.Locate(t.Context(), alice)
		must(t, err)
		isAt(t, seen.Report.Location.Position, quay)
		must(t, a.Alert(t.Context(), fire))
		time.Sleep(6 * time.Second)
		synctest.Wait()

		var got []string
		for _, r := range reports {
			if r.Client.User == alice {
				got = append(got, string(r.Report.Type)+" "+r.Report.ID+strings.Join(r.Report.Triggers, ""))
			}
		}
		if want := []string{"NonEmergency moved", "NonEmergency call", "NonEmergency 1", "Emergency ", "Emergency distress"}; !slices.Equal(got, want) {
			t.Errorf("reports %q, want %q", got, want)
		}
	}, func(cfg *server.Config) {
		cfg.Location.OnReport = func(s location.Sighting) { reports = append(reports, s) }
		cfg.Location.Configuration = &location.Configuration{Triggers: location.Triggers{
			Travelled: &location.Distance{ID: "moved", Metres: 1000}, GroupCall: &location.Trigger{ID: "call"},
		}}
	})
}

func TestLocateFails(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.join(alice, client.Config{Location: client.LocationConfig{NoReports: true}}), w.join(bob, client.Config{})
		moveTo(t, a, quay)
		for user, want := range map[string]error{alice: server.ErrNoReport, carol: server.ErrNotFound} {
			_, err := w.server.Locate(t.Context(), user)
			is(t, err, want)
		}
		if err := w.server.ConfigureLocation(t.Context(), alice, location.Configuration{}); !refusedWith(err, 403, 0) {
			t.Errorf("configuring a client that does not report: %v", err)
		}
		must(t, a.Alert(t.Context(), fire))
		isAt(t, next[client.AlertReceived](t, b).Location.Position, quay)

		w.net.Drop(func(memnet.Packet) bool { return true })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := w.server.Locate(ctx, bob)
		is(t, err, context.DeadlineExceeded)
		_, err = w.server.Locate(t.Context(), bob)
		is(t, err, server.ErrNoReport)
	})
}

func TestTalkerLocation(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		profile := &config.UserProfile{Rules: []config.UserRule{{Rights: config.UserRights{LocationWhenTalking: config.Allowed}}}}
		a, b := w.join(alice, client.Config{Documents: client.Documents{Profile: profile}}), w.join(bob, client.Config{})
		tunnel := quay
		tunnel.Altitude = new(int16(-12))
		moveTo(t, a, tunnel)
		ours, _ := w.connect(a, b, call.Options{Group: fire})
		must(t, ours.Talk(t.Context()))
		shown := next[floor.TalkersChanged](t, b).Talkers[0].Location
		if !shown.HasAltitude || shown.Altitude != -12 { // TS 24.380 6.2.4.3.5 step 1c
			t.Errorf("shown at %v, want 12 m down", shown)
		}
		isAt(t, &location.Point{Latitude: shown.Latitude, Longitude: shown.Longitude}, quay)
	})
}

func TestAreas(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		must(t, a.Deaffiliate(t.Context(), police))
		crosses := func(to location.Point, want client.AreaCrossed, inPolice bool) {
			t.Helper()
			moveTo(t, a, to)
			if got := next[client.AreaCrossed](t, a); got != want {
				t.Fatalf("told %+v, want %+v", got, want)
			}
			k, err := b.Call(t.Context(), call.Options{Group: police})
			if (err == nil) != inPolice {
				t.Fatalf("calling the group, which Alice is in: %v: %v", inPolice, err)
			} else if inPolice {
				must(t, k.Hangup(t.Context()))
			}
		}
		moveTo(t, a, location.Point{})
		must(t, a.SelectGroup(fire))
		crosses(hill, client.AreaCrossed{Group: police, Inside: true}, true)
		crosses(location.Point{}, client.AreaCrossed{Group: police}, false)
		crosses(quay, client.AreaCrossed{Inside: true}, false)
		isAt(t, next[client.AlertReceived](t, b).Location.Position, quay)
	}, func(cfg *server.Config) {
		cfg.Location = server.LocationConfig{
			AlertAreas: around(quay), GroupAreas: map[string][]location.Area{police: around(hill)},
			Configuration: &location.Configuration{Triggers: location.Triggers{Travelled: &location.Distance{Metres: 100}}},
		}
	})
}
