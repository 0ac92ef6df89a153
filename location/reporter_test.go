package location_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/location"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// A drive feeds a reporter, and ticks it at its deadlines.
type drive struct {
	testing.TB
	reporter *location.Reporter
	now      time.Time
	sent     []location.SendReport
	log      []string // "second:trigger+trigger"
}

func newDrive(t testing.TB, events ...location.Event) *drive {
	r, err := location.NewReporter(location.ReporterConfig{MaxTriggers: 64})
	if err != nil {
		t.Fatal(err)
	}
	return (&drive{TB: t, reporter: r, now: epoch}).feed(events...)
}

func (d *drive) feed(events ...location.Event) *drive {
	d.Helper()
	for _, ev := range events {
		out, err := d.reporter.Handle(d.now, ev)
		if err != nil {
			d.Fatalf("%T: %v", ev, err)
		}
		for _, o := range out {
			send := o.(location.SendReport)
			d.sent, d.log = append(d.sent, send), append(d.log, fmt.Sprint(d.now.Sub(epoch).Seconds(), ":", strings.Join(send.Report.Triggers, "+")))
		}
		if due, ok := d.reporter.Deadline(); ok && !due.After(d.now) {
			d.Fatalf("after %T a report is overdue", ev)
		}
	}
	return d
}

// at feeds events at a second since the start.
func (d *drive) at(second int, events ...location.Event) *drive {
	d.Helper()
	end := epoch.Add(time.Duration(second) * time.Second)
	for due, ok := d.reporter.Deadline(); ok && !due.After(end); due, ok = d.reporter.Deadline() {
		d.now = due
		d.feed(location.Tick{})
	}
	d.now = end
	return d.feed(events...)
}

func (d *drive) want(log string) {
	d.Helper()
	if got := strings.Join(d.log, " "); got != log {
		d.Errorf("reports %q, want %q", got, log)
	}
}

func configure(t location.Triggers) location.Event {
	return location.ReceiveConfiguration{Configuration: location.Configuration{Triggers: t}}
}

func moveTo(latitude, longitude float64) location.Event {
	return location.SetPosition{Position: at(latitude, longitude)}
}

func place[T comparable](id string, p T) []location.Place[T] {
	return []location.Place[T]{{ID: id, Place: p}}
}

func cell(n uint32) location.Event {
	return location.SetRadio{Radio: location.Radio{Cell: &location.ECGI{PLMN: home, Cell: n}}}
}

var anyChange = &location.Trigger{ID: "any"}

// Each row goes from a to b, stays, loses coverage, finds b again and returns to a.
func TestRadioTriggers(t *testing.T) {
	type (
		T = location.Triggers
		R = location.Radio
	)
	one, two, foreign := &location.ECGI{PLMN: home, Cell: 1}, &location.ECGI{PLMN: home, Cell: 2}, &location.ECGI{PLMN: abroad, Cell: 1}
	nr1, nr2 := &location.NCGI{PLMN: home, Cell: 1}, &location.NCGI{PLMN: home, Cell: 2}
	area := location.TrackingArea{PLMN: home, Code: 9}
	const nrArea, service, mbsfn, selection = location.NRTrackingArea(9), location.ServiceArea(9), location.MBSFNArea(9), location.SelectionArea(9)
	for name, c := range map[string]struct {
		triggers T
		a, b     R
	}{
		"cell":    {T{AnyCell: anyChange, EnterCell: place("in", *two), ExitCell: place("out", *two), AnyPLMN: anyChange, AnyAccess: anyChange}, R{Cell: one}, R{Cell: two}},
		"NR cell": {T{AnyCell: anyChange, EnterNRCell: place("in", *nr2), ExitNRCell: place("out", *nr2)}, R{NRCell: nr1}, R{NRCell: nr2}},
		"access":  {T{AnyAccess: anyChange, EnterNRCell: place("in", *nr1), ExitNRCell: place("out", *nr1), AnyPLMN: anyChange}, R{Cell: one}, R{NRCell: nr1}},
		"PLMN":    {T{AnyPLMN: anyChange, EnterPLMN: place("in", abroad), ExitPLMN: place("out", abroad)}, R{Cell: one}, R{Cell: foreign}},
		"tracking area": {
			T{AnyTrackingArea: anyChange, EnterTrackingArea: place("in", area), ExitTrackingArea: place("out", area)},
			R{Cell: one, TrackingArea: &location.TrackingArea{PLMN: home}}, R{Cell: two, TrackingArea: &area},
		},
		"NR tracking area": {
			T{AnyNRTrackingArea: anyChange, EnterNRTrackingArea: place("in", nrArea), ExitNRTrackingArea: place("out", nrArea)},
			R{NRCell: nr1, NRTrackingArea: new(nrArea + 1)}, R{NRCell: nr2, NRTrackingArea: new(nrArea)},
		},
		"service area": {
			T{AnyServiceArea: anyChange, EnterServiceArea: place("in", service), ExitServiceArea: place("out", service)},
			R{Cell: one, ServiceAreas: []location.ServiceArea{1}}, R{Cell: one, ServiceAreas: []location.ServiceArea{1, service}},
		},
		"MBSFN area": {
			T{AnyMBSFNArea: anyChange, EnterMBSFNArea: place("in", mbsfn), ExitMBSFNArea: place("out", mbsfn)},
			R{Cell: one}, R{Cell: one, MBSFNAreas: []location.MBSFNArea{mbsfn}},
		},
		"selection area": {
			T{AnySelectionArea: anyChange, EnterSelectionArea: place("in", selection), ExitSelectionArea: place("out", selection)},
			R{NRCell: nr1}, R{NRCell: nr1, SelectionAreas: []location.SelectionArea{selection}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDrive(t, configure(c.triggers))
			for second, radio := range []R{c.a, c.b, c.b, {}, c.b, c.a} {
				d.at(second, location.SetRadio{Radio: radio})
			}
			for i, id := range []string{"in", "out"} {
				if len(d.sent) != 2 || !slices.Equal(slices.Sorted(slices.Values(d.sent[i].Report.Triggers)), []string{"any", id}) {
					t.Fatalf("reports %q", d.log)
				}
			}
		})
	}
}

func TestSignallingTriggers(t *testing.T) {
	named := func(s location.Signal) *location.Trigger { return &location.Trigger{ID: s.String()} }
	d := newDrive(t, location.Signalled{Signal: location.LogOn}, location.Signalled{Signal: location.GroupCall}, configure(location.Triggers{
		LogOn: named(location.LogOn), GroupCall: named(location.GroupCall), PrivateCall: named(location.PrivateCall),
		AliasActivated: named(location.AliasActivated), AliasDeactivated: named(location.AliasDeactivated),
		EmergencyGroupCall: named(location.EmergencyGroupCall), ImminentPerilCall: named(location.ImminentPerilCall),
		EmergencyPrivateCall: named(location.EmergencyPrivateCall), EmergencyAlert: named(location.EmergencyAlert),
		Configured: &location.Trigger{ID: "configured"},
	}))
	for s := location.GroupCall; s <= location.EmergencyAlert; s++ {
		d.at(int(s), location.Signalled{Signal: s, Alias: "sip:driver@example.org"})
	}
	d.want("0:InitialLogOn+configured 2:GroupCallNonEmergency 3:PrivateCallNonEmergency 4:FunctionalAliasActivation 5:FunctionalAliasDeactivation " +
		"6:GroupCallEmergency 7:GroupCallImminentPeril 8:PrivateCallEmergency 9:InitiateEmergencyAlert")
	if d.sent[3].Report.Location.Alias == "" || d.sent[5].Report.Location.Alias != "" {
		t.Error("just the reports about an alias must name it")
	}
}

func TestAreaTriggers(t *testing.T) {
	fiji := box(-18, 179, -16, -179)
	fiji.InnerBorder, fiji.OuterBorder = 100, 100
	d := newDrive(t, moveTo(-17, 178), configure(location.Triggers{
		AnyArea: anyChange, EnterArea: []location.AreaTrigger{{ID: "in", Area: fiji}}, ExitArea: []location.AreaTrigger{{ID: "out", Area: fiji}},
	}))
	// A ten-thousandth of a degree is about 10 m.
	for i, longitude := range []float64{179.0005, 179.002, 180, -179.5, -178.9995, -178.998, -178} {
		d.at(i+1, moveTo(-17, longitude))
	}
	d.want("2:in+any 6:out+any")
}

func TestTravelled(t *testing.T) {
	d := newDrive(t, configure(location.Triggers{Travelled: &location.Distance{ID: "d", Metres: 1000}}))
	for i, longitude := range []float64{179.992, 179.998, -179.998, -179.992, -179.988} {
		d.at(i, moveTo(0, longitude))
	}
	d.want("2:d 4:d")
}

func TestAdaptive(t *testing.T) {
	every := func(seconds time.Duration) *location.Period { return &location.Period{Every: seconds * time.Second} }
	d := newDrive(t, moveTo(0, 0), configure(location.Triggers{Adaptive: &location.Adaptive{
		ID: "a", MinPeriod: every(10), MinDistance: 100, Persistence: every(20), AdditionalTime: 50 * time.Second, InactiveMinPeriod: every(30),
	}}))
	d.at(3, moveTo(0, 0.01)).at(100, location.SetRadio{Radio: location.Radio{Inactive: true}}, moveTo(0, 0.02)).at(125).want("10:a 20:a 30:a 90:a 120:a")
}

func withInterval(seconds time.Duration, t location.Triggers) location.ReceiveConfiguration {
	return location.ReceiveConfiguration{From: "sip:pf@example.org", Configuration: location.Configuration{
		NonEmergency: &location.Content{Neighbours: true, MinInterval: seconds * time.Second}, Triggers: t,
	}}
}

func TestMinimumInterval(t *testing.T) {
	d := newDrive(t, cell(1), withInterval(20, location.Triggers{AnyCell: anyChange, Periodic: &location.Period{ID: "p", Every: time.Minute}}))
	d.at(5, cell(2))                  // waits
	d.at(25, cell(3)).at(30, cell(2)) // no longer true at 40
	d.at(50, cell(4))                 // at once, and restarts the period
	d.at(115, location.ReceiveRequest{Request: location.Request{ID: "r"}}).at(120, cell(5))
	d.at(140).want("20:any 50:any 110:p 115: 135:any")
	want := location.SendReport{To: "sip:pf@example.org", Report: location.Report{ID: "r", Type: location.NonEmergency}}
	if diff := cmp.Diff(want, d.sent[3]); diff != "" {
		t.Errorf("the answer to the request holds what was not asked for:\n%s", diff)
	}
	if got := d.sent[0].Report.Location.Cell; got == nil || got.Cell != 2 {
		t.Errorf("a cell trigger's report has cell %v", got)
	}
}

func TestReconfiguration(t *testing.T) {
	enter := func(id string, n uint32) []location.Place[location.ECGI] {
		return place(id, location.ECGI{PLMN: home, Cell: n})
	}
	update := func(t location.Triggers) location.Event {
		return location.ReceiveConfiguration{Configuration: location.Configuration{Scope: location.Update, Triggers: t, NonEmergency: &location.Content{Position: true}}}
	}
	d := newDrive(t, cell(1), moveTo(1, 1), withInterval(1, location.Triggers{EnterCell: enter("a", 2), Periodic: &location.Period{ID: "p", Every: 10 * time.Second}}))
	d.at(1, update(location.Triggers{EnterCell: enter("b", 3)})).at(2, cell(2)).at(3, cell(3))
	d.at(14, update(location.Triggers{EnterCell: enter("a", 4)})).at(15, cell(2)).at(16, cell(4))
	d.at(17, configure(location.Triggers{EnterCell: enter("c", 1)})).at(18, cell(3)).at(19, cell(1)).at(99).want("2:a 3:b 13:p 16:a 19:c")
	if last := d.sent[4]; d.sent[0].Report.Location.Position == nil || last.To != "sip:pf@example.org" {
		t.Errorf("first %+v, last %+v", d.sent[0], last)
	}
}

func TestEmergency(t *testing.T) {
	c := withInterval(60, location.Triggers{Periodic: &location.Period{ID: "slow", Every: 100 * time.Second}})
	c.Configuration.Emergency = &location.Content{Position: true, MinInterval: 2 * time.Second}
	c.Configuration.EmergencyTriggers = &location.Triggers{AnyCell: anyChange, Periodic: &location.Period{ID: "fast", Every: 5 * time.Second}}
	d := newDrive(t, cell(1), moveTo(1, 2))
	if alert := d.reporter.AlertReport(); alert.Type != location.Emergency || alert.Location.Position == nil || d.reporter.State() != location.Unconfigured {
		t.Errorf("unconfigured alert: %+v", alert)
	}
	d.feed(c).at(10, cell(2)).at(20, location.SetEmergency{Emergency: true})
	if got := d.reporter.State().String(); got != "emergency reporting" {
		t.Errorf("state %s", got)
	}
	d.at(21, cell(3)).at(28, location.SetEmergency{}).at(130).want("20:fast 22:any 27:fast 127:slow")
	urgent, normal := d.sent[0].Report, d.sent[3].Report
	if urgent.Type != location.Emergency || urgent.Location.Position == nil || normal.Type != location.NonEmergency || normal.Location.Position != nil {
		t.Errorf("in the emergency %+v, after it %+v", urgent, normal)
	}
}

func TestRefusedEventsChangeNothing(t *testing.T) {
	d := newDrive(t, moveTo(1, 2), cell(1), configure(location.Triggers{AnyCell: anyChange}))
	before := d.reporter.Current()
	for _, c := range []struct {
		event location.Event
		want  error
	}{
		{moveTo(91, 0), location.ErrOutOfRange},
		{cell(1 << 28), location.ErrOutOfRange},
		{location.Signalled{}, location.ErrOutOfRange},
		{configure(location.Triggers{EnterCell: make([]location.Place[location.ECGI], 65)}), location.ErrTooManyTriggers},
		{location.Locate{}, location.ErrEvent},
	} {
		if _, err := d.reporter.Handle(d.now, c.event); !errors.Is(err, c.want) || !cmp.Equal(before, d.reporter.Current()) {
			t.Errorf("%T: %v, want %v", c.event, err, c.want)
		}
	}
	d.at(1, cell(2)).want("1:any")
}

// Whatever happens, reports have a reason and can be encoded, and none is left overdue.
func FuzzReporter(f *testing.F) {
	f.Add([]byte(literalConfiguration), []byte("\x00\x00\x11\x12\x23\x04\x35\x46\xf7\x08\x00\x91\xf7"))
	f.Add(body.Encode(f, body.Full()), []byte("\x00\x21\x12\x33\x14\x22\xf7\x04\x16\x05\xf7"))
	f.Fuzz(func(t *testing.T, document, script []byte) {
		info, err := location.Parse(document)
		if err != nil || info.Configuration == nil {
			return
		}
		r, _ := location.NewReporter(location.ReporterConfig{})
		now := epoch
		for _, b := range script {
			n := int(b >> 4)
			now = now.Add(time.Duration(n*n) * time.Second)
			ev := []location.Event{
				location.ReceiveConfiguration{Configuration: *info.Configuration}, moveTo(float64(12*n-90), float64(24*n-180)), cell(uint32(n)),
				location.Signalled{Signal: location.Signal(n)}, location.SetEmergency{Emergency: n%2 == 1}, location.ReceiveRequest{},
				location.SetRadio{Radio: location.Radio{Inactive: n%2 == 1}}, location.Tick{},
			}[b&7]
			out, err := r.Handle(now, ev)
			for _, o := range out {
				send := o.(location.SendReport)
				body.Encode(t, &location.Info{Report: &send.Report})
				if _, asked := ev.(location.ReceiveRequest); !asked && len(send.Report.Triggers) == 0 {
					t.Fatalf("%T caused a report with no trigger", ev)
				}
			}
			if due, ok := r.Deadline(); err == nil && ok && !due.After(now) {
				t.Fatalf("after %T a report is overdue", ev)
			}
		}
	})
}
