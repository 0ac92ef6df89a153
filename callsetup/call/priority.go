package call

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const infoPackage = "g.3gpp.mcptt-info"

// A change is an upgrade, a downgrade, or one of the participants.
type change struct {
	result ID
	event  emergency.Event
	talk   bool

	participants callsetup.Body // in the place of event
}

// askEmergency hands the emergency machines a request of the user's.
func (m *Machine) askEmergency(t emergency.Target, ev emergency.Event) (emergency.Send, error) {
	return m.askEmergencyUnless(m.barredToward(t), t, ev)
}

func (m *Machine) askEmergencyUnless(barred Action, t emergency.Target, ev emergency.Event) (emergency.Send, error) {
	m.tellEmergency("", emergency.Restrict{Barred: barred.emergencyRights(t.Private)})
	out, err := m.emergency.Handle(m.now, ev)
	if errors.Is(err, ErrBarred) {
		return emergency.Send{}, fmt.Errorf("%w: %v", err, m.actionOf(t, ev))
	} else if err != nil {
		return emergency.Send{}, err
	}
	m.emergencyMoved(m.cfg.User, out)
	return out[0].(emergency.Send), nil
}

// actionOf names what a request to the emergency machines needs.
func (m *Machine) actionOf(t emergency.Target, ev emergency.Event) Action {
	switch ev := ev.(type) {
	case emergency.RequestAlert:
		return EmergencyAlerts
	case emergency.CancelAlert:
		return CancelEmergencyAlerts
	case emergency.RequestCall:
		switch {
		case ev.Level == emergency.ImminentPeril:
			return ImminentPerilCalls
		case t.Private:
			return EmergencyPrivateCalls
		}
		return EmergencyGroupCalls
	}
	switch {
	case m.emergency.State(t).Level() == emergency.ImminentPeril:
		return CancelImminentPeril
	case t.Private:
		return CancelPrivateEmergency
	}
	return CancelGroupEmergency
}

func (c *call) askEmergency(ev emergency.Event) (emergency.Send, error) {
	send, err := c.m.askEmergencyUnless(c.barred(), c.target, ev)
	if err == nil {
		c.earlyOutcome = nil
	}
	c.awaiting = c.awaiting || send.Indications != emergency.Indications{}
	if isTrue(send.Indications.Alert) && !c.target.Private {
		c.m.alertInCall(c.target.ID)
	}
	return send, err
}

// tellEmergency hands them anything else.
func (m *Machine) tellEmergency(by string, ev emergency.Event) {
	out, _ := m.emergency.Handle(m.now, ev) // only the user's requests fail
	m.emergencyMoved(by, out)
}

// emergencyMoved tells the user, and gives the target's calls their new priority.
func (m *Machine) emergencyMoved(by string, out []emergency.Output) {
	for _, o := range out {
		if changed, ok := o.(emergency.Changed); ok {
			m.emit(EmergencyChanged{changed.Target, changed.To, by})
			if changed.From.Level() != changed.To.Level() {
				m.setPriority(changed.Target, by)
			}
		}
	}
}

func (m *Machine) setPriority(t emergency.Target, by string) {
	for _, c := range m.calls() {
		if c.target == t && !c.info.Kind.ambient() && c.state != ended {
			c.info.Priority = m.emergency.State(t).Level()
			c.refresh(by)
		}
	}
}

// accepted and refused give the emergency machines the result that they wait for.
func (c *call) accepted(warnings []callsetup.Warning) {
	if c.awaiting {
		c.awaiting = false
		c.m.tellEmergency(c.m.cfg.User, emergency.CallAccepted{Target: c.target, InfoFollows: infoFollows(warnings)})
		if c.earlyOutcome != nil && infoFollows(warnings) {
			c.m.tellEmergency(c.m.cfg.User, emergency.ReceiveOutcome{Target: c.target, Indications: *c.earlyOutcome})
		}
		c.m.setPriority(c.target, c.m.cfg.User)
	}
}

func infoFollows(warnings []callsetup.Warning) bool {
	return slices.ContainsFunc(warnings, func(w callsetup.Warning) bool { return w.Code == callsetup.WarningInfoPending })
}

// acceptedWith is accepted for a Connect, which carries a warning as bare text.
func (c *call) acceptedWith(warning string) {
	if !strings.Contains(warning, `"`) {
		warning = `"` + warning + `"`
	}
	c.accepted(append(callsetup.Header{{Name: "Warning", Value: warning}}.Warnings(), c.warnings...))
}

func (c *call) refused(res *callsetup.Response) {
	if c.awaiting {
		c.awaiting = false
		refusal := emergency.CallRefused{Target: c.target}
		if info, err := infoOf(res.Body); err == nil {
			refusal.Indications = indicationsOf(info)
		}
		c.m.tellEmergency(c.m.cfg.User, refusal)
	}
}

// upgrade raises a running call's priority (TS 24.379 10.1.1.2.1.3, 10.1.2.2.1.4 and 11.1.1.2.1.5).
func (c *call) upgrade(ev UpgradeCall) error {
	if ev.Priority == emergency.Normal || c.info.Kind.ambient() {
		return fmt.Errorf("%w: an upgrade is of a group or private call, to emergency or imminent peril", ErrInvalid)
	}
	return c.change(&change{
		result: ev.Result,
		event:  emergency.RequestCall{Target: c.target, Level: ev.Priority, Alert: ev.Alert},
		talk:   ev.Talk && c.info.FloorControl,
	}, ev.Priority == emergency.Emergency)
}

// downgrade returns a running call to normal priority (10.1.1.2.1.4, 10.1.1.2.1.5 and 11.1.1.2.1.4).
func (c *call) downgrade(ev DowngradeCall) error {
	if err := firstProblem(badURIs(ev.AlertOf)); err != nil {
		return err
	}
	return c.change(&change{result: ev.Result, event: emergency.CancelCall{Target: c.target, Alert: ev.Alert, AlertOf: ev.AlertOf}}, false)
}

// change sends a change, or keeps it until the session is free for an offer. An
// emergency takes the place of whatever else waits.
func (c *call) change(ch *change, urgent bool) error {
	if c.state == established && !c.s.offering {
		return c.sendChange(ch)
	}
	if c.queued != nil {
		if !urgent {
			return emergency.ErrPending
		}
		c.m.complete(c.queued.result, ErrCancelled)
	}
	c.queued = ch
	return nil
}

func (c *call) sendQueued() {
	if ch := c.queued; ch != nil && c.state == established && !c.s.offering {
		c.queued = nil
		if err := c.sendChange(ch); err != nil {
			c.m.complete(ch.result, err)
		}
	}
}

func (c *call) sendChange(ch *change) error {
	m, s := c.m, c.s
	var asked emergency.Send
	var err error
	if ch.participants == nil {
		asked, err = c.askEmergency(ch.event)
	}
	if err != nil {
		return err
	}
	req := m.invite("")
	m.addPriority(&req.Header, asked)
	offer := s.offer(c, ch.talk)
	req.Body, err = c.bodies(offer, asked, ch.talk)
	if err != nil {
		c.refused(&callsetup.Response{})
		m.complete(ch.result, err)
		return nil
	}
	s.offering, req.Body = true, append(req.Body, ch.participants...)
	// After a 491 the re-INVITE is repeated, and may then end an alert that the user has raised since.
	downgrade, _ := ch.event.(emergency.CancelCall)
	endsAlert := downgrade.Alert && m.isUser(downgrade.AlertOf) && !c.target.Private
	if endsAlert {
		m.alertSent(c.target.ID, true)
	}
	m.send(s.id, req, func(res *callsetup.Response) {
		s.offering = false
		switch {
		case c.state != established && ch.participants != nil && res.Success(): // it has removed the last of the others
			m.complete(ch.result, nil)
		case c.state != established:
			m.complete(ch.result, ErrEnded)
		case res.Success():
			c.accepted(res.Header.Warnings())
			if !infoFollows(res.Header.Warnings()) {
				m.cancelledOthers(c.info.Group, asked.Indications)
			}
			a, _ := s.agree(offer, res.Body) // a bad answer leaves the media as they were
			c.refresh("")
			s.configure()
			if ch.talk {
				m.emit(FloorRequested{c.id, floorStart(true, a)})
			}
			m.complete(ch.result, nil)
		default:
			c.refused(res)
			m.complete(ch.result, res.Err())
		}
		if endsAlert {
			m.alertAnswered(c.target.ID, true)
		}
		if s.call != nil {
			s.call.sendQueued()
		}
	})
	return nil
}

// receiveInfo takes the INFO that follows warning 149 (6.2.8.1.13).
func (s *session) receiveInfo(id ID, req *callsetup.Request) {
	name, _ := callsetup.SplitParams(req.Header.Get("Info-Package"))
	if name != "" && !strings.EqualFold(strings.TrimSpace(name), infoPackage) { // 469 lists what we take (RFC 6086 4.2.2)
		s.m.fail(id, 469, "this info package is not supported", callsetup.Field{Name: "Recv-Info", Value: infoPackage})
		return
	}
	info, err := infoOf(req.Body)
	if err != nil {
		s.m.fail(id, 400, unreadableBody)
		return
	}
	s.m.respond(id, 200)
	if c := s.call; c != nil && info.ReleaseReason != "" { // a Disconnect follows (11.1.6.2.2.4)
		c.releaseReason = string(info.ReleaseReason)
	} else if c != nil && c.awaiting { // it has overtaken the response
		c.earlyOutcome = new(indicationsOf(info))
	} else if c != nil && c.state == established {
		s.m.tellEmergency(s.m.cfg.User, emergency.ReceiveOutcome{Target: c.target, Indications: indicationsOf(info)})
	}
}

// receiveIndications takes what a request says of other users' emergencies
// (10.1.1.2.1.2, 10.1.1.2.1.6, 12.1.1.3).
func (m *Machine) receiveIndications(t emergency.Target, info *mcpttinfo.Info, body callsetup.Body) {
	by, ind := info.CallingUserID, indicationsOf(info)
	var group string
	if !t.Private {
		group = t.ID
	}
	before := m.emergency.State(t)
	if t.ID != "" && ind != (emergency.Indications{}) {
		m.tellEmergency(by, emergency.Receive{Target: t, Indications: ind})
	}
	switch {
	case isTrue(ind.Alert):
		m.emit(AlertReceived{
			Group: group, User: by, Alias: info.FunctionalAlias, Organization: info.Organization, Location: locationOf(body),
		})
	case ind.Alert != nil && !isTrue(ind.Emergency): // with an emergency it only says that no alert was raised
		m.emit(AlertCancelled{Group: group, User: cmp.Or(ind.OriginatedBy, by), By: by})
	}
	if t.ID != "" && (isTrue(ind.Emergency) || isTrue(ind.ImminentPeril)) {
		if before == m.emergency.State(t) { // one more user is in emergency
			m.emit(EmergencyChanged{t, before, by})
		}
		m.setPriority(t, by)
	}
}

// locationOf forgives a bad body, which must not cost the alert.
func locationOf(body callsetup.Body) *location.Location {
	if part, ok := body.Find(location.ContentType); ok {
		if info, err := location.Parse(part.Data); err == nil && info.Report != nil {
			return &info.Report.Location
		}
	}
	return nil
}

func indicationsOf(info *mcpttinfo.Info) emergency.Indications {
	return emergency.Indications{
		Emergency: info.Emergency, ImminentPeril: info.ImminentPeril, Alert: info.Alert, OriginatedBy: info.OriginatedBy,
	}
}

func indicate(info *mcpttinfo.Info, ind emergency.Indications) {
	info.Emergency, info.ImminentPeril, info.Alert, info.OriginatedBy = ind.Emergency, ind.ImminentPeril, ind.Alert, ind.OriginatedBy
}

func isTrue(b *bool) bool { return b != nil && *b }
