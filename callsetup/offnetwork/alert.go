package offnetwork

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/monp"
)

// A heardAlert is an entry in the list of users in emergency (TS 24.379 12.2.3.3).
type heardAlert struct {
	group *group
	user  string
	tfe1  timer
}

func (m *Machine) inEmergency() bool {
	return slices.ContainsFunc(m.groups, func(g *group) bool { return g.alerting })
}

func (m *Machine) alert(ev call.Alert) error {
	g, err := m.chosenGroup(ev.Group, m.settings.Profile.AlertGroup)
	if err == nil {
		err = m.permit(call.EmergencyAlerts, g)
	}
	if err != nil {
		return err
	}
	g.raiseAlert()
	m.complete(ev.Result, nil)
	return nil
}

func (m *Machine) cancelAlert(ev call.CancelAlert) error {
	if g := find(m.groups, func(g *group) bool { return g.alerting }); g != nil {
		ev.Group = cmp.Or(ev.Group, g.ID)
	} else if ev.Of == "" {
		return fmt.Errorf("%w: the user has no alert", call.ErrState)
	}
	g, err := m.chosenGroup(ev.Group, m.settings.Profile.AlertGroup)
	if err == nil {
		err = m.mayCancelAlert(g, ev.Of)
	}
	if err != nil {
		return err
	}
	if !g.alerting {
		return fmt.Errorf("%w: the user has no alert in %s", call.ErrState, g.ID)
	}
	if ev.Emergency && g.call.state == partOfCall && g.call.stored.CallType == monp.EmergencyGroupCall {
		if err := g.call.downgrade(0); err != nil {
			return err
		}
	}
	g.endAlert()
	m.complete(ev.Result, nil)
	return nil
}

func (m *Machine) mayCancelAlert(g *group, of string) error {
	if of != "" && of != m.cfg.User {
		return fmt.Errorf("%w: off-network only its own user cancels an alert", call.ErrInvalid)
	}
	return m.permit(call.CancelEmergencyAlerts, g)
}

func (g *group) raiseAlert() {
	if g.alerting {
		return
	}
	g.m.step("12.2.3.1")
	g.alerting = true
	g.sendAlert()
	g.tellEmergency(g.m.cfg.User)
}

func (g *group) sendAlert() {
	m := g.m
	domain := m.cfg.User[strings.LastIndexAny(m.cfg.User, ":@")+1:]
	g.send(&monp.GroupEmergencyAlert{
		Group: g.ID, Originator: m.cfg.User, Organization: cmp.Or(shown(m.settings.Organization), domain, "-"), Location: m.locate(),
	})
	m.start(&g.tfe2, or(m.settings.Timers.TFE2, 5*time.Second), func() {
		m.step("12.2.3.2")
		g.sendAlert()
	})
}

func (g *group) endAlert() {
	if !g.alerting {
		return
	}
	m := g.m
	m.step("12.2.3.5")
	g.alerting = false
	m.stop(&g.tfe2)
	g.send(&monp.GroupEmergencyAlertCancel{Group: g.ID, Originator: m.cfg.User, Sender: m.cfg.User})
	g.tellEmergency(m.cfg.User)
}

// shown cuts a name to its limit.
func shown(name string) string { return strings.ToValidUTF8(name[:min(len(name), maxID)], "") }

func (g *group) alertOf(user string) *heardAlert {
	return find(g.m.alerts, func(a *heardAlert) bool { return a.group == g && a.user == user })
}

func (g *group) alerted(r *monp.GroupEmergencyAlert) error {
	m, a := g.m, g.alertOf(r.Originator)
	switch {
	case r.Originator == m.cfg.User:
		return nil
	case a != nil:
		m.step("12.2.3.4")
	default:
		if err := g.admitAlert(r.Originator); err != nil {
			return err
		}
		m.step("12.2.3.3")
		a = &heardAlert{group: g, user: r.Originator}
		m.alerts = append(m.alerts, a)
		g.send(&monp.GroupEmergencyAlertAck{Group: g.ID, Originator: a.user, Sender: m.cfg.User})
		m.signal(call.AlertReceived{
			Group: g.ID, User: a.user, Organization: shown(r.Organization), Location: m.readLocation(r.Location), Direct: true,
		})
	}
	m.start(&a.tfe1, or(m.settings.Timers.TFE1, 30*time.Second), func() {
		m.step("12.2.3.7")
		a.end("")
	})
	return nil
}

// admitAlert always lets in a known member, of whom there are only so many: names that are made up cannot crowd them out.
func (g *group) admitAlert(user string) error {
	m := g.m
	if g.hasMember(user) {
		return nil
	}
	if err := checkIDs(user); err != nil {
		return err
	}
	if len(m.alerts) >= maxAlerts {
		return fmt.Errorf("%w: %d alerts stand already", call.ErrBusy, maxAlerts)
	}
	return m.allow(&m.rates.alerts, alertsPerSecond, "changes to alerts")
}

func (g *group) alertCancelled(r *monp.GroupEmergencyAlertCancel) error {
	m, a := g.m, g.alertOf(r.Originator)
	if a == nil {
		return nil
	}
	if err := cmp.Or(checkIDs(r.Sender), m.allow(&m.rates.alerts, alertsPerSecond, "changes to alerts")); err != nil {
		return err
	}
	m.step("12.2.3.6")
	g.send(&monp.GroupEmergencyAlertCancelAck{Group: g.ID, Originator: a.user, Sender: m.cfg.User})
	a.end(r.Sender)
	return nil
}

func (a *heardAlert) end(by string) {
	m := a.group.m
	m.stop(&a.tfe1)
	remove(&m.alerts, a)
	m.signal(call.AlertCancelled{Group: a.group.ID, User: a.user, By: by})
}

// A locationInfo is the structure of TS 29.199-9 7.4. TS 24.379 15.2.12 names no encoding for it, so it is XML as there.
type locationInfo struct {
	XMLName   xml.Name `xml:"LocationInfo"`
	Latitude  *float64 `xml:"latitude"`
	Longitude *float64 `xml:"longitude"`
	Altitude  *float64 `xml:"altitude"`
	Accuracy  uint32   `xml:"accuracy"` // metres; zero if it is not known
	Timestamp string   `xml:"timestamp"`
}

func (m *Machine) locate() []byte {
	if m.cfg.Locate == nil {
		return nil
	}
	p := m.cfg.Locate()
	if p == nil {
		return nil
	}
	info := locationInfo{Latitude: &p.Latitude, Longitude: &p.Longitude, Timestamp: m.now.UTC().Format(time.RFC3339)}
	if p.Altitude != nil {
		info.Altitude = new(float64(*p.Altitude))
	}
	if p.HorizontalAccuracy != nil {
		info.Accuracy = uint32(math.Ceil(*p.HorizontalAccuracy))
	}
	data, err := xml.Marshal(info)
	m.drop(err)
	return data
}

// readLocation gives nil for what it cannot read: the alert counts without it.
func (m *Machine) readLocation(data []byte) *location.Location {
	if data == nil {
		return nil
	}
	var info locationInfo
	err := xml.Unmarshal(data, &info)
	within := func(v *float64, limit float64) bool { return v != nil && math.Abs(*v) <= limit }
	if err != nil || !within(info.Latitude, 90) || !within(info.Longitude, 180) {
		m.drop(fmt.Errorf("%w: the location of an alert is not a LocationInfo in XML", monp.ErrInvalid))
		return nil
	}
	p := &location.Point{Latitude: *info.Latitude, Longitude: *info.Longitude}
	if within(info.Altitude, math.MaxInt16) {
		p.Altitude = new(int16(*info.Altitude))
	}
	if info.Accuracy > 0 {
		p.HorizontalAccuracy = new(float64(info.Accuracy))
	}
	return &location.Location{Position: p}
}
