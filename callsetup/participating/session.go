package participating

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// A session is what a pre-established session for MCPTT has beyond its dialog.
type session struct {
	control *floor.SessionServer
	// offered is the client's last offer for the session itself. It holds for each call
	// that brings none of its own.
	offered controlling.Media
	// identity is that of the present or last call.
	identity   floor.SessionIdentity
	unreleased bool // that call's Disconnect may not have arrived
	ringing    ID   // our unanswered re-INVITE that offers a call
	informing  ID   // our unanswered INFO that says why the call ends
	replaced   bool // by its dialog's twin, which has been answered
	// replaceableUntil is how long a cancelled INVITE with Replaces may still arrive. Its client
	// then releases the session, and with it a call that the user has not left.
	replaceableUntil time.Time
	disconnected     time.Time // when the last Disconnect was sent
}

// preEstablish answers the INVITE for a pre-established session (TS 24.379 8.2.2 and TS 24.282 18.3.2.2).
func (f *Function) preEstablish(ev ReceiveRequest, offer *sdp.Description, theirs *sdp.Endpoint) *controlling.Refusal {
	held := 0
	for _, d := range f.byClient[ev.Client] {
		if d.uri != "" {
			held++
		}
	}
	random, ok := f.random(12 + 4)
	switch {
	case theirs.Speech != nil && ev.DataOnly:
		return failure(488, noSpeech)
	case theirs.Speech == nil && theirs.MSRP != nil && bareURI(ev.Request.URI) != f.cfg.DataPSI:
		return failure(404, "MCData sessions have a public service identity of their own")
	case held >= MaxSessions:
		return notAllowed("too many pre-established sessions")
	case !ok:
		return failure(500, noRandom)
	}
	var ports *PortRequest
	if theirs.Speech != nil {
		ports = &PortRequest{RTCP: theirs.ICE != nil, Sharing: sharingOf(theirs)}
	}
	d, r := f.open(ev.ID, ev.Client, nil, ports)
	if r != nil {
		return r
	}
	d.uri = "sip:session-" + hex.EncodeToString(random[:12]) + "@" + f.cfg.Host
	f.sessions[d.uri] = d
	if ports != nil {
		t := cmp.Or(f.cfg.Service.Timers, new(directory.Timers))
		cfg := floor.SessionServerConfig{
			SSRC: binary.BigEndian.Uint32(random[12:]), T55: max(t.T55, 0), T56: max(t.T56, 0), C55: int(t.C55), C56: int(t.C56),
		}
		if theirs.Floor != nil && theirs.Floor.FloorSSRC != nil {
			cfg.SSRC = *theirs.Floor.FloorSSRC
		}
		control, _ := floor.NewSessionServer(cfg) // nothing is negative
		d.session = &session{control: control}
	}
	r = f.answerSession(d, ev.ID, offer, theirs)
	if r != nil {
		f.close(d, "")
	} else if d.session != nil {
		d.session.offered.InOrder = reliesOnOrder(ev.Request)
	}
	return r
}

// answerSession answers an offer for a pre-established session that has no call.
func (f *Function) answerSession(d *dialog, request ID, offer *sdp.Description, theirs *sdp.Endpoint) *controlling.Refusal {
	res, answer := f.sessionSuccess(d), f.answerSpeech
	if d.session == nil {
		answer = f.answerData
	}
	var r *controlling.Refusal
	res.Body, r = answer(d, offer, theirs)
	if r == nil {
		f.respond(request, res)
	}
	return r
}

func (f *Function) answerSpeech(d *dialog, offer *sdp.Description, theirs *sdp.Endpoint) (callsetup.Body, *controlling.Refusal) {
	if theirs.Speech == nil || theirs.Floor == nil {
		return nil, failure(488, "a pre-established session needs speech and floor control")
	}
	// Each call narrows these limits down.
	limits := &sdp.FloorParams{Queueing: true, Priority: new(f.highestPriority(d.client.User)), ImplicitRequest: true}
	body, r := f.answerOffer(d, offer, controlling.Media{Secure: theirs.Speech.Secure, Floor: limits})
	if r == nil {
		d.session.offered = d.mediaOf(theirs)
		d.session.offered.Key = nil
	}
	return body, r
}

// highestPriority is the most that a user has in any call.
func (f *Function) highestPriority(user string) uint8 {
	highest := f.cfg.Service.PriorityLevels
	for _, group := range f.cfg.Directory.GroupsOf(user) {
		member, _ := f.cfg.Directory.Member(group, user)
		highest = max(highest, member.Priority)
	}
	return highest
}

func (f *Function) answerData(d *dialog, offer *sdp.Description, theirs *sdp.Endpoint) (callsetup.Body, *controlling.Refusal) {
	at := f.cfg.MSRPAddress
	if theirs.MSRP == nil || !at.IsValid() {
		return nil, failure(488, "the offer has no MSRP, or the server has no MCData")
	}
	path := "msrp://" + at.String() + "/" + d.ice.Username + ";tcp"
	answer, err := sdp.Endpoint{SessionID: d.sdpID, ICE: d.ice, MSRP: &sdp.MSRP{Address: at, Path: []string{path}}}.Answer(offer)
	if err != nil {
		return nil, failure(488, unanswerable)
	}
	answer.Follow(d.local)
	d.local = answer
	return sdpBody(answer), nil
}

// sessionFor returns the pre-established session in which to connect an invited client.
// It must be free, and have the call's media (TS 24.379 6.3.2.2.5.1).
func (f *Function) sessionFor(o controlling.Invite) *dialog {
	i := slices.IndexFunc(f.byClient[o.Client], func(d *dialog) bool {
		s := d.session
		return s != nil && d.leg == nil && d.twin == nil && s.ringing == 0 && s.control.State() == floor.SessionServerNotInUse &&
			(s.offered.Secure || !o.Media.Secure) && d.carries(o.Media) && (s.offered.Floor != nil || o.Media.Floor == nil)
	})
	if i < 0 {
		return nil
	}
	return f.byClient[o.Client][i]
}

// connectCallee puts a call through to a client's pre-established session (TS 24.379 6.3.2.2.5.3 and TS 24.380 9.3.2.3.3).
func (f *Function) connectCallee(l *leg, o controlling.Invite) {
	f.assignSession(l, o)
	f.setMedia(l.dialog)
	f.connect(l, floor.Connect{InvitingUser: o.Call.Caller, PCKMessage: o.Media.Key})
}

// assignSession gives a pre-established session the media and identity of a call to its client.
func (f *Function) assignSession(l *leg, o controlling.Invite) {
	d := l.dialog
	l.invitation, d.media.Floor, d.media.Secure = &o, nil, o.Media.Secure
	if offered := d.session.offered.Floor; o.Media.Floor != nil {
		d.media.Floor = new(o.Media.Floor.Answer(*offered))
	}
	d.session.identity = floor.SessionIdentity{Type: floor.SessionPrivate, URI: o.Call.Session}
	switch o.Call.Kind {
	case controlling.Prearranged, controlling.AdHoc: // TS 24.380 has no type for the second
		d.session.identity.Type = floor.SessionPrearranged
	case controlling.Chat:
		d.session.identity.Type = floor.SessionChat
	}
}

func (f *Function) connect(l *leg, m floor.Connect) {
	d := l.dialog
	m.Session, m.Group = new(d.session.identity), cmp.Or(l.call.Regroup, l.call.Group)
	switch speech := uint8(d.remote.Speech.Line); { // named if the session has more streams (TS 24.380 9.3.2.3.3 step 1d)
	case d.media.Floor == nil:
		m.MediaStreams = &floor.MediaStreams{Audio: speech}
	case len(d.local.Media) > 2 && d.remote.Floor != nil:
		m.MediaStreams = &floor.MediaStreams{Audio: speech, Control: uint8(d.remote.Floor.Line)}
	}
	if f.sessionStep(d, floor.ConnectCall{Connect: m}) != nil { // a key too long for it
		f.connectFailed(l, new(floor.ReasonBusy))
		_ = f.sessionStep(d, floor.CallEnded{}) // it cannot fail
	}
}

// disconnect ends a session's call from this side (TS 24.380 9.3.2.4.5).
func (f *Function) disconnect(d *dialog, cause *floor.DisconnectCause) {
	// An Acknowledgement names no message, so a Connect's would pass for the Disconnect's.
	_, d.session.unreleased = d.session.control.Deadline()
	// It fails only if the machine has given the call up already.
	_ = f.sessionStep(d, floor.DisconnectCall{Session: new(d.session.identity), Cause: cause})
}

func (f *Function) sessionStep(d *dialog, ev floor.Event) error {
	releasing := d.session.control.State() == floor.SessionServerCallReleasing
	outputs, err := d.session.control.Handle(f.now, ev)
	switch _, tick := ev.(floor.Tick); d.session.control.State() {
	case floor.SessionServerInUse:
		d.session.unreleased = false
	case floor.SessionServerNotInUse:
		d.session.unreleased = d.session.unreleased || tick && releasing
	}
	if at, running := d.session.control.Deadline(); running {
		f.timers.Set(d, at)
	} else {
		f.timers.Stop(d)
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case floor.Send:
			if _, ends := o.Message.(*floor.Disconnect); ends {
				d.session.disconnected = f.now
			}
			f.emit(SendControl{d.id, o.Message})
		case floor.CallConnected:
			if l := d.leg; l != nil && l.phase == inviting {
				l.phase, l.invitation = inCall, nil
				f.tell(controlling.Answered{Leg: l.id, Media: d.answered()})
			}
		case floor.CallFailed:
			if d.leg != nil {
				f.connectFailed(d.leg, o.Reason)
			}
		}
	}
	return err
}

// connectFailed tries a callee again by INVITE if only the session is at fault. One
// whose client does not answer at all is released.
func (f *Function) connectFailed(l *leg, reason *floor.ReasonCode) {
	d, again := l.dialog, l.invitation
	code := *cmp.Or(reason, new(floor.ReasonBusy))
	switch {
	case again != nil && code == floor.ReasonBusy:
		f.inviteAgain(l)
	case code == floor.ReasonAuthenticationFailed:
		f.quit(l, "", *refusal(488, callsetup.WarningKeyAuthentication))
	case reason == nil:
		f.lose(d, false)
	default:
		f.quit(l, "", *refusal(480, callsetup.WarningDeclined))
	}
	if reason == nil {
		f.release([]*dialog{d})
	}
}
