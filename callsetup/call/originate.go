package call

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/sdp"
)

// connectTimeout is how long a REFER may take to become a call. It is longer than a
// proxy lets an INVITE ring (RFC 3261 16.6).
const connectTimeout = 4 * time.Minute

func (m *Machine) place(ev Place) error {
	if m.placeRedirected(ev) {
		return nil
	}
	request, remote := m.remoteCalls[ev.Call]
	if !remote {
		return m.originate(ev, nil)
	}
	delete(m.remoteCalls, ev.Call)
	if m.originate(ev, &request) != nil {
		m.reportRemoteCall(request, false)
		m.releasePorts(ev.Ports)
	}
	return nil
}

func (m *Machine) releasePorts(p Ports) {
	if p != (Ports{}) {
		m.emit(ReleasePorts{p})
	}
}

// originate is TS 24.379 10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1 and 11.1.6.2.1.1, and
// their twins for a pre-established session.
func (m *Machine) originate(ev Place, requestedBy *remoteRequest) error {
	o := m.withTarget(ev.Options)
	if err := m.admit(o, m.redirected[ev.Call] != nil); err != nil {
		return err
	}
	if c := m.callWith(o); c != nil && c.info.Incoming && requestedBy == nil { // the two users have called each other
		return ErrInCall
	}
	s := m.sessionFor(o)
	if s == nil && !ev.Ports.Speech.IsValid() {
		return errNoPorts
	}
	if o.Kind == Prearranged && m.groups[o.Group].Chat {
		o.Kind = Chat
	}
	o.Talk = (o.Talk || o.Kind.ambient()) && !o.NoFloorControl
	c := &call{m: m, s: s, id: ev.Call, requestedBy: requestedBy, callees: slices.Clone(o.Users), floor: floorStart(o.Talk, nil)}
	c.codecs = slices.Clone(o.Codecs)
	o.Users, o.Codecs, o.Criteria = c.callees, c.codecs, slices.Clone(o.Criteria)
	c.options = o
	c.info = Info{
		Kind: o.Kind, Group: o.Group, Alias: o.Alias, Broadcast: o.Broadcast, FloorControl: !o.NoFloorControl, PreEstablished: s != nil,
		Covert: o.Kind == ListenLocal || requestedBy != nil && !requestedBy.notify,
	}
	c.beginAttempt()
	c.target = emergency.Target{ID: o.Group}
	if !o.Kind.IsGroup() {
		c.target = emergency.Target{ID: o.Users[0], Private: true}
	}
	if o.Kind == AdHoc {
		c.nameAdHoc()
	}
	if o.ToAlias { // whoever holds it is not known yet
		c.info.CalledAlias, c.callees = o.Users[0], nil
	} else if !o.Kind.IsGroup() && o.Kind != FirstToAnswer { // whose key comes from whoever answers
		c.info.Peer = o.Users[0]
		if m.sendsKeys() {
			if err := c.sealKey(); err != nil {
				return err
			}
		}
	}
	var asked emergency.Send
	if !o.Kind.ambient() {
		var err error
		asked, err = c.askEmergency(emergency.RequestCall{Target: c.target, Level: o.Priority, Alert: o.Alert})
		if err != nil {
			return err
		}
		if asked.Priority != nil {
			c.info.Priority = *asked.Priority
		}
	}

	// From here on the emergency machines have moved, so a failure ends the call.
	if s == nil {
		c.s = m.newSession(c.id, ev.Ports, opening)
	} else {
		m.releasePorts(ev.Ports)
	}
	c.start(false)
	c.dial(asked)
	return nil
}

// dial sends the INVITE or REFER of a call that we place.
func (c *call) dial(asked emergency.Send) {
	m, s := c.m, c.s
	req, err := c.request(c.options, asked)
	switch {
	case err != nil:
		c.drop("", err)
	case !s.preEstablished:
		m.emit(OpenDialog{s.id, req})
	default:
		c.deadline = m.now.Add(connectTimeout)
		offer := s.lastSent
		m.send(0, req, func(res *callsetup.Response) { c.referAnswered(offer, res) })
	}
}

// answered takes the 2xx to our INVITE.
func (c *call) answered(res *callsetup.Response) {
	c.info.Session = contactOf(res.Header)
	c.noteReplaces(res)
	c.noteCapabilities(res.Header)
	if info, err := infoOf(res.Body); err == nil && c.info.Peer == "" && c.info.Kind != AdHoc && c.mayAnswer(info.CalledPartyID) {
		c.info.Peer = info.CalledPartyID
	}
	c.accepted(res.Header.Warnings())
	a, err := c.s.takeAnswer(res.Body)
	err = cmp.Or(err, c.takeAdHocNames(res.Body))
	if err == nil && (c.info.Kind == FirstToAnswer || c.options.ToAlias) {
		err = cmp.Or(c.openKey(a.Answerer.MIKEY), c.missingKey())
	}
	if err == nil && c.info.Kind.IsGroup() && a.Floor == nil {
		err = fmt.Errorf("%w: a group call needs floor control", sdp.ErrNotAcceptable)
	}
	if err != nil {
		c.quit(0, err)
		return
	}
	c.floor = floorStart(c.floor != FloorNotRequested, a)
	c.establish()
}

// referAnswered takes the final response to our REFER. A Connect or a re-INVITE
// establishes the call, and may have overtaken it.
func (c *call) referAnswered(offer *sdp.Description, res *callsetup.Response) {
	defer c.resumeHangups()
	if c.state == ended || c.redial(res) {
		return
	}
	// The call is there all the same if the response was lost, or if one that crossed ours has the session.
	if c.state == established && slices.Contains([]int{408, 486, 503}, res.Status) {
		return
	}
	if !res.Success() {
		c.refused(res)
		c.end("", res.Err())
		if res.Status == 481 { // the server has lost the session
			c.s.release(0, res.Err())
		}
		return
	}
	c.referred, c.warnings = true, res.Header.Warnings()
	if c.info.Session == "" || c.info.Session == c.s.uri {
		c.info.Session = cmp.Or(contactOf(res.Header), c.info.Session)
	}
	c.noteCapabilities(res.Header)
	if err := c.takeAdHocNames(res.Body); err != nil && c.state != abandoned {
		c.quit(0, err)
		return
	}
	c.refresh("")
	if _, answered := res.Body.Find(sdp.ContentType); !answered || c.state == abandoned {
		return
	}
	before := c.s.media
	a, err := c.s.agree(offer, res.Body)
	switch {
	case err != nil: // the session's own media still stand
	case c.state != established:
		c.floor = floorStart(c.floor != FloorNotRequested, a)
	default:
		c.s.media.FloorControl = before.FloorControl
		c.refresh("")
		c.s.configure()
		if c.floorAtStart() == FloorPending && floorStart(true, a) == FloorGranted {
			c.m.emit(FloorRequested{c.id, FloorGranted})
		}
	}
}

// connected establishes a call that we placed in a pre-established session, or
// leaves it if the user no longer wants it.
func (c *call) connected(identity string) {
	if identity == c.s.uri { // a re-INVITE need not name the call, which the 2xx to the REFER may have
		identity = ""
	}
	c.info.Session = cmp.Or(identity, c.info.Session, c.s.uri)
	if err := c.missingKey(); err != nil || c.state == abandoned {
		c.quit(0, err)
		return
	}
	c.establish()
}

// mayAnswer reports whether a user is one of those whom the call went to.
func (c *call) mayAnswer(user string) bool {
	return slices.Contains(c.callees, user) || c.options.ToAlias && checkTargets(user) == nil
}

// missingKey keeps a call to an unknown user that we want protected from going on in the clear.
func (c *call) missingKey() error {
	if (c.info.Kind == FirstToAnswer || c.options.ToAlias) && c.keyMessage == nil && c.m.sendsKeys() {
		return fmt.Errorf("%w: whoever answered sent none", ErrKey)
	}
	return nil
}
