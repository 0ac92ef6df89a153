package participating

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/floor"
)

// replaceSession invites a client to a call that takes the place, and the media, of its
// pre-established session (TS 24.379 6.3.2.2.5.3 step 1, 6.3.2.2.6.3 step 1).
func (f *Function) replaceSession(old *dialog, o controlling.Invite) *controlling.Refusal {
	var name string
	if f.cfg.Replaces != nil {
		name = f.cfg.Replaces(old.id)
	}
	if name == "" {
		return f.inviteOnDemand(o.Leg, o)
	}
	d, r := f.open(o.Leg, o.Client, nil, nil)
	if r != nil {
		return r
	}
	d.twin, old.twin = old, d
	d.ports, d.portsID, d.ice, d.remote = old.ports, old.portsID, old.ice, old.remote
	same := o
	same.Media.Codecs, same.Media.Alternatives, d.ownModes = old.answered().Codecs, nil, old.ownModes
	l := f.addLeg(d, &leg{id: o.Leg, call: o.Call, phase: inviting, invitation: &o})
	f.sendInvite(l, same, callsetup.Header{{Name: "Replaces", Value: name}})
	return nil
}

// ringCallee offers a call by a re-INVITE in the pre-established session, which implies
// manual commencement (TS 24.379 6.3.2.2.6.3).
func (f *Function) ringCallee(l *leg, o controlling.Invite) {
	d := l.dialog
	f.assignSession(l, o)
	req := f.reinvite(d, o.Media.Key, withLocation(infoBody(callInfo(o.Call, o.Client.User, o.Notice)), o.Notice))
	req.Header.Set("Contact", focusContact(o.Call.Session, callsetup.ServiceMCPTT))
	req.Header = append(req.Header, callsetup.ServiceMCPTT.AcceptContact()...)
	if f.cfg.AnswersManually == nil || !f.cfg.AnswersManually(o.Client) {
		// RFC 5373 gives this no meaning in a re-INVITE. Without it a radio of our first
		// release follows its own setting, and opens the call unasked.
		req.Header = append(req.Header, answerMode(o))
	}
	id := f.NewID()
	d.session.ringing, f.ringing[id] = id, d
	f.emit(SendRequest{ID: id, Dialog: d.id, Client: d.client, Request: req, Rings: true})
}

// ringAnswered takes a response to the re-INVITE of ringCallee. A Connect follows the
// 200 (TS 24.380 9.3.2.3.5).
func (f *Function) ringAnswered(d *dialog, res *callsetup.Response) {
	if res.Final() {
		delete(f.ringing, d.session.ringing)
		d.session.ringing = 0
	}
	l := d.leg
	switch {
	case f.dialogs[d.id] != d:
	case l == nil && res.Success(): // the answer has crossed our CANCEL
		f.disconnectUnconnected(d)
	case l == nil || l.phase != inviting:
	case res.Status == 180:
		f.tell(controlling.Ringing{Leg: l.id})
	case !res.Final():
	case sessionAtFault(res):
		f.inviteAgain(l)
	case !res.Success():
		f.quit(l, "", refusalOf(res))
	default:
		agreed := agree(d.local, res.Body)
		if agreed == nil {
			f.quit(l, "", *failure(488, unusableAnswer))
			f.disconnectUnconnected(d)
			return
		}
		l.phase, l.invitation = inCall, nil
		d.takeAnswer(agreed)
		f.setMedia(d)
		f.tell(controlling.Answered{Leg: l.id, Media: d.answered(), Info: f.answerInfo(l, res)})
		f.connect(l, floor.Connect{InvitingUser: l.call.Caller})
	}
}

// disconnectUnconnected ends a call that its client has answered, and that gets no Connect.
func (f *Function) disconnectUnconnected(d *dialog) {
	if f.sessionStep(d, floor.CallStarted{}) == nil {
		f.disconnect(d, nil)
	}
}

// sessionAtFault reports a refusal that a client may give because its pre-established
// session is gone or in use, which says nothing of its user's will.
func sessionAtFault(res *callsetup.Response) bool {
	return warningOf(res.Header) == 0 && slices.Contains([]int{400, 420, 481, 486, 488, 491, 500, 501}, res.Status)
}

// inviteAgain invites a callee on demand, after its pre-established session has failed.
func (f *Function) inviteAgain(l *leg) {
	f.dropLeg(l)
	r := f.inviteOnDemand(f.NewID(), *l.invitation)
	if r != nil {
		f.tell(controlling.Declined{Leg: l.id, Refusal: *r})
	}
}
