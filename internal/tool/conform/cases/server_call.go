package cases

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

// A scriptedCall says how a scripted client calls. The zero value is a pre-arranged call to
// the group, with automatic commencement and no floor request.
type scriptedCall struct {
	sessionType string
	to          []*scriptedUE // of a call between two
	headers     []string      // in place of "Answer-Mode: Auto"
	info        []string      // more children of mcptt-Params, after mcptt-request-uri
	floor       []string      // more floor parameters
	direction   string        // an attribute of the audio
}

// A scriptedLeg is a scripted client's part in a call.
type scriptedLeg struct {
	*scriptedUE
	call          scriptedCall
	invite        *sim.Message // sent or received
	dialog        *sim.Dialog
	speech, floor *sim.Port
	payloadType   string
	ssrcGiven     bool      // the server has said which SSRC to talk with
	pck           mikey.Key // of a protected call between two
	session       string    // the identity of the call that the leg has placed
}

// priority is the highest that the leg's user may ask for the floor with.
func (l *scriptedLeg) priority() byte {
	if l.call.to == nil {
		return iutMemberPriority
	}
	return iutPrivatePriority
}

func (l *scriptedLeg) inEmergency() bool {
	return slices.Contains(l.call.info, sim.Bool("emergency-ind", true))
}

func (u *scriptedUE) newLeg(c scriptedCall) *scriptedLeg {
	if c.sessionType == "" {
		c.sessionType = "prearranged"
	}
	u.ports += 4
	l := &scriptedLeg{scriptedUE: u, call: c, speech: u.Port(40000 + u.ports), floor: u.Port(40002 + u.ports), payloadType: "99"}
	if s := u.iut; s.Protected {
		control := sim.UnicastControlKey(u.csk)
		l.floor.Secure(control, control)
		for _, other := range []*scriptedUE{s.ue1, s.ue2, s.ue3} {
			if c.to == nil {
				l.speech.Secure(sim.TalkerKey(s.gmk, u.user), sim.TalkerKey(s.gmk, other.user))
			}
		}
	}
	return l
}

// sealKey makes the key of a call between two, and returns its SDP line.
func (l *scriptedLeg) sealKey(to *scriptedUE) string {
	s := l.iut
	if !s.Protected {
		return ""
	}
	l.pck = s.NewKey(mikey.PCK)
	l.speech.Secure(sim.InitiatorKey(l.pck), sim.ResponderKey(l.pck))
	return "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(s.Seal(l.pck, l.user, to.user))
}

// openKey checks that the other side's key has come through.
func (l *scriptedLeg) openKey(description *sim.Section, from *scriptedUE) {
	if s := l.iut; s.Protected {
		l.pck = s.Open(description.Get("a=key-mgmt:mikey "), mikey.PCK, from.user, l.user)
		l.speech.Secure(sim.ResponderKey(l.pck), sim.InitiatorKey(l.pck))
	}
}

// call sends the INVITE of table A.3.1.4-1.
func (u *scriptedUE) call(c scriptedCall) *scriptedLeg {
	l := u.newLeg(c)
	info, key := []string{sim.El("session-type", l.call.sessionType)}, ""
	var list []sim.Part
	if c.to == nil {
		info = slices.Concat(info, []string{sim.URI("mcptt-request-uri", u.site.Group)}, c.info,
			[]string{sim.Text("mcptt-client-id", u.clientID)})
	} else {
		var users []string
		for _, callee := range c.to {
			users = append(users, callee.user)
		}
		info, list = append(info, c.info...), []sim.Part{sim.Recipients(users...)}
	}
	if len(c.to) == 1 {
		key = l.sealKey(c.to[0])
	}
	if c.headers == nil {
		c.headers = []string{"Answer-Mode: Auto"}
	}
	parameters := append([]string{"mc_queueing", "mc_priority=" + strconv.Itoa(int(l.priority()))}, c.floor...)
	source := when(slices.Contains(c.floor, "mc_implicit_request"), fmt.Sprintf("a=ssrc:%d cname:%s", l.speech.SSRC, u.name))
	offer := u.SDP(key, l.speech.SpeechLines(l.payloadType), source, c.direction, l.floor.ControlLines(parameters...))
	headers := append([]string{u.contact(), sim.AcceptMCPTT, sim.AcceptICSI, "Supported: timer", "Session-Expires: 1800"}, c.headers...)
	l.invite = u.request("INVITE", headers...).Send(append([]sim.Part{offer, sim.Info(info...)}, list...)...)
	l.dialog = l.invite.Dialog()
	return l
}

// invited checks the INVITE of table A.3.1.4-4 that a call causes, and sends 100 (Trying).
func (u *scriptedUE) invited(caller *scriptedLeg) *scriptedLeg {
	l := u.newLeg(caller.call)
	l.invite = u.Expect("INVITE").To(u.address()).Bodies(sim.SDPType, sim.InfoType).Has(
		"From: <"+u.site.PSI+">", "To: <"+u.publicID+">", "Contact: "+sim.Tags+";isfocus", sim.AcceptMCPTT, sim.AcceptICSI,
		sim.AssertedService, "P-Asserted-Identity: <"+u.site.PSI+">", "Supported: timer", "Supported: tdialog", "Supported: norefersub",
		u.iut.Exactly("Session-Expires: 1800", "Session-Expires")).
		Lacks("Session-Expires: ;refresher=uas")
	l.dialog = l.invite.Dialog()
	l.checkAnswerMode()
	info := l.invite.Info().Is("session-type", l.call.sessionType).URI("mcptt-request-uri", u.user).URI("mcptt-calling-user-id", caller.user)
	if l.call.to == nil {
		info.URI("mcptt-calling-group-id", u.site.Group)
	} else {
		info.Lacks("mcptt-calling-group-id")
	}
	info.Lacks("imminentperil-ind", "broadcast-ind")
	if !l.inEmergency() {
		info.Lacks("emergency-ind", "alert-ind")
		l.invite.Lacks("Resource-Priority")
	}
	if caller.site == u.site {
		caller.sameSession(l.invite)
	} else { // each participating function maps the identity to one of its own (TS 24.379 4.5)
		l.sameSession(l.invite)
	}
	offer := l.invite.SDP()
	if len(l.call.to) == 1 {
		l.openKey(offer, caller.scriptedUE)
	}
	l.connect(offer).Offers("mc_implicit_request", false).Offers("mc_granted", false).Offers("mc_ssrc", false)
	l.invite.Reply(100).Send()
	return l
}

// address is where the client has registered.
func (u *scriptedUE) address() string {
	return sim.Address(strings.TrimPrefix(u.contact(), "Contact: "))
}

// sameSession checks that all the messages of the caller's call name one session (TS 24.379 4.5).
func (l *scriptedLeg) sameSession(m *sim.Message) *sim.Message {
	session := sim.Address(m.Has("Contact: " + sim.Tags + ";isfocus").Header("Contact"))
	l.session = cmp.Or(l.session, session)
	sim.Equal(l.iut.Run, "the session identity", session, l.session)
	return m
}

// progresses checks a provisional response (table A.3.3.4-12, TS 24.379 6.3.2.1.5.1).
func (l *scriptedLeg) progresses(status int) {
	l.sameSession(l.invite.Expect(status)).Has("P-Asserted-Identity: <"+l.site.PSI+">", "Supported: norefersub").
		Lacks("RSeq", "Require: 100rel")
}

// checkAnswerMode checks that the callee is asked to answer as the caller wants (TS 24.379 6.3.2.2.5.2, 6.3.2.2.6.2).
func (l *scriptedLeg) checkAnswerMode() {
	want, other := "Answer-Mode: Auto", "Priv-Answer-Mode"
	switch {
	case l.call.sessionType == "first-to-answer":
		want, other = "Priv-Answer-Mode: Manual", "Answer-Mode: Auto"
	case slices.Contains(l.call.headers, "Answer-Mode: Manual"):
		want = "Answer-Mode: Manual"
	case slices.Contains(l.call.headers, "Priv-Answer-Mode: Auto;require"):
		want, other = "Priv-Answer-Mode: Auto;require", "Answer-Mode"
	}
	l.invite.Has(want).Lacks(other)
}

// connect takes the server's ports from its SDP, and returns the floor control lines.
func (l *scriptedLeg) connect(description *sim.Section) *sim.Section {
	speech, payloadType := description.Speech()
	control := description.Control()
	l.speech.Remote, l.floor.Remote, l.payloadType = speech.Addr(), control.Addr(), payloadType
	got, _ := control.Parameter("mc_priority")
	sim.Equal(l.iut.Run, "mc_priority", got, strconv.Itoa(int(l.priority())))
	return control.Offers("mc_queueing", true).Offers("mc_no_floor_ctrl", false)
}

// accept sends the 200 of table A.3.1.4-7 and checks its ACK. key and direction are SDP lines, or empty.
func (l *scriptedLeg) accept(key, direction string, more ...sim.Part) *scriptedLeg {
	priority, _ := l.invite.SDP().Control().Parameter("mc_priority")
	answer := l.SDP(key, l.speech.SpeechLines(l.payloadType), direction, l.floor.ControlLines("mc_queueing", "mc_priority="+priority))
	interval, _, _ := strings.Cut(l.invite.Header("Session-Expires"), ";")
	ok := l.invite.Reply(200, l.contact(), "Require: timer", "Session-Expires: "+interval+";refresher=uas").
		Send(append([]sim.Part{answer}, more...)...)
	if s := l.iut; s.Simulated() {
		ok.Acknowledged()
	} else { // a server may hold its ACK back until it has the caller's
		s.awaitingAck = append(s.awaitingAck, ok)
	}
	return l
}

// accepted checks the 200 of table A.3.1.4-9, and acknowledges it.
func (l *scriptedLeg) accepted() *sim.Message {
	ok := l.sameSession(l.invite.Expect(200)).
		Has("Require: timer", l.iut.Exactly("Session-Expires: 1800;refresher=uac", "Session-Expires: ;refresher=uac"),
			"Supported: tdialog", "Supported: norefersub", "Supported: explicitsub", "Supported: nosub", "P-Asserted-Identity: <"+l.site.PSI+">")
	asked := slices.Contains(l.call.floor, "mc_implicit_request")
	control := l.connect(ok.SDP()).Offers("mc_implicit_request", asked).Offers("mc_ssrc", asked).
		Offers("mc_granted", slices.Contains(l.call.floor, "mc_granted"))
	if text, given := control.Parameter("mc_ssrc"); given {
		sim.Equal(l.iut.Run, "mc_ssrc", text, fmt.Sprint(l.speech.SSRC))
		l.ssrcGiven = true
	}
	ok.Ack()
	for _, answer := range l.iut.awaitingAck {
		answer.Acknowledged()
	}
	l.iut.awaitingAck = nil
	return ok
}

// floorStarts is steps 2a1 to 4a2 of tables A.3.1.3-1 and A.3.3.3-1.
func (l *scriptedLeg) floorStarts(callees ...*scriptedLeg) {
	if !slices.Contains(l.call.floor, "mc_implicit_request") {
		for _, member := range append(callees, l) {
			member.expectFloor(sim.FloorIdle)
		}
		return
	}
	if !slices.Contains(l.call.floor, "mc_granted") {
		l.granted(l.expectFloor(sim.FloorGranted))
	}
	for _, callee := range callees {
		l.talks(callee.expectFloor(sim.FloorTaken))
	}
}

// heardBy checks that a packet of speech reaches the listeners as it was sent.
func (l *scriptedLeg) heardBy(listeners ...*scriptedLeg) {
	payloadType, _ := strconv.Atoi(l.payloadType)
	words := "spoken by " + l.name + strings.Repeat(".", 16)
	l.speech.SendRTP(byte(payloadType), []byte(words))
	for _, listener := range listeners {
		sim.Equal(l.iut.Run, "the speech", string(listener.speech.ExpectRTP().Payload), words)
	}
}

// callManually is table A.3.3.3-1 with option b.ii: a private call with manual
// commencement and an implicit floor request.
func (u *scriptedUE) callManually(to *scriptedUE) (caller, callee *scriptedLeg) {
	caller = u.call(scriptedCall{sessionType: "private", to: []*scriptedUE{to},
		headers: []string{"Answer-Mode: Manual"}, floor: []string{"mc_implicit_request"}})
	callee = to.invited(caller)
	caller.invite.Trying()
	callee.invite.Reply(180, to.contact()).Send()
	caller.progresses(180)
	callee.accept("", "")
	caller.accepted()
	caller.floorStarts(callee)
	caller.heardBy(callee)
	return caller, callee
}

// hangUp is table A.2.19.3-1, MCX E2E call release. The others are those released with it.
func (l *scriptedLeg) hangUp(others ...*scriptedLeg) {
	bye := l.dialog.Request("BYE").Send()
	for _, other := range others {
		other.dialog.Expect("BYE").Has("P-Asserted-Identity: <" + other.site.PSI + ">").Reply(200).Send()
	}
	bye.Expect(200)
}
