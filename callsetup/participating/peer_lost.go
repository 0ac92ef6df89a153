package participating

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// What a failed link has cost, the host gives back: it invites the lost clients again, and tells them what holds by then.
// Only a chat call, to which nobody is invited, is joined again from the client's side.

const (
	// maxOutage is how long legs outlast the failure of their link.
	maxOutage = 30 * time.Second
	// rejoinInterval is the time between attempts to join a chat call again, unless the link is seen to return.
	rejoinInterval = 10 * time.Second
	// A peer's client that has missed something is tried again after firstRetry, since a connection may only have broken,
	// and then every retryInterval, for a peer that does not say when its client is back.
	firstRetry, retryInterval = 2 * time.Second, time.Minute
	// settleTime is just over the life of a transaction, after which the controlling function repeats an outcome that is in doubt.
	settleTime = inviteLife + time.Second
	// maxUnknown bounds what noteUnknown keeps.
	maxUnknown = 1 << 14
)

func (f *Function) allUplinks() []*uplink {
	var list []*uplink
	for _, id := range slices.Sorted(maps.Keys(f.hosted)) {
		if u := f.hosted[id]; u.legs[0] == id {
			list = append(list, u)
		}
	}
	return list
}

// peerDialogs returns the dialogs of peers' clients in our calls.
func (f *Function) peerDialogs() (list []*dialog) {
	for _, d := range f.dialogs {
		if d.peer != "" {
			list = append(list, d)
		}
	}
	slices.SortFunc(list, func(a, b *dialog) int { return cmp.Compare(a.id, b.id) })
	return list
}

func (f *Function) peerChanged(ev PeerChanged) {
	switch down := (peerTimer{down: ev.Name}); {
	case f.cfg.Routes == nil:
		return
	case !ev.Down:
		f.peerTimers.Stop(down)
	case !f.peerTimers.Running(down):
		f.peerTimers.Set(down, f.now.Add(maxOutage))
	}
	delete(f.down, ev.Name)
	f.dropStale(f.peerDialogs())
	if ev.Down {
		f.down[ev.Name] = true
		f.splitFrom(ev.Name)
	}
	for _, u := range f.allUplinks() {
		switch {
		case u.dialog == nil:
			f.rejoin(u)
		case !f.allowed(u):
			bye := f.byeToHost(u, "")
			if f.cfg.Recall > 0 { // the old host may learn only after us that the group has moved, and must hand the call on
				bye = asLost(bye)
			}
			f.endDialog(u, bye, *failure(504, "the call is no longer routed to this host"))
			f.hostLost(u, true)
		case u.dialog.peer == ev.Name && !ev.Down && u.phase == inCall:
			f.probe(u.dialog, func() { f.hostLost(u, true) })
		}
	}
	if ev.Down {
		return
	}
	for _, d := range f.peerDialogs() {
		if d.peer == ev.Name && d.leg != nil && d.leg.phase == inCall {
			f.probe(d, func() {
				f.lose(d, true)
				f.close(d, "")
			})
		}
	}
	byName := func(a, b directory.Client) int { return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.ID, b.ID)) }
	for _, c := range slices.SortedFunc(maps.Keys(f.owed), byName) {
		if p := f.serving(c); p == nil || p.Name == ev.Name {
			f.tell(controlling.Heard{Client: c})
		}
	}
}

// allowed reports whether the routes still lead to an uplink's host.
func (f *Function) allowed(u *uplink) bool {
	p := f.cfg.Routes.Peer(u.dialog.peer)
	return p != nil && p.Reaches(u.client.User) && (routedGroup(u.call) == "" || p.Is(f.home(u.call.Group)))
}

// dropStale ends the dialogs with a peer that no longer serves their client, or may no longer reach their group.
func (f *Function) dropStale(dialogs []*dialog) {
	f.releaseLost(slices.DeleteFunc(slices.Clone(dialogs), func(d *dialog) bool {
		if d.peer == "" || d.leg == nil {
			return true
		}
		if visitor.IsGroup(d.client) {
			return f.mayStay(d)
		}
		p, group := f.cfg.Routes.Peer(d.peer), routedGroup(d.leg.call)
		now := f.serving(d.client)
		moved := now != nil && !now.Is(p) || now == nil && slices.Contains(f.cfg.Clients(d.client.User), d.client)
		return p != nil && !moved && (group == "" || f.opened(p, group))
	})...)
}

// followClient has a client that has moved invited where it is now, in place of its legs at its former peer.
func (f *Function) followClient(c directory.Client) {
	before := len(f.byClient[c])
	f.dropStale(f.byClient[c])
	if len(f.byClient[c]) < before { // the controlling function learns of that loss only after the event in hand
		f.tell(controlling.Heard{Client: c})
	}
}

// probe asks a peer whether it still has a dialog. It may have restarted, or have sent a BYE that was lost.
func (f *Function) probe(d *dialog, gone func()) {
	id := f.sendInDialog(d, &callsetup.Request{Method: callsetup.MethodOptions, Header: f.asserted()})
	d.probed = true
	f.awaited[id] = func(res *callsetup.Response) {
		d.probed = !res.Final()
		if res.Status == 481 && (f.dialogs[d.id] == d || f.uplinks[d.id] != nil) {
			f.emit(EndDialog{Dialog: d.id})
			gone()
		}
	}
}

func (f *Function) tickPeers() {
	for t, ok := f.peerTimers.Expired(f.now); ok; t, ok = f.peerTimers.Expired(f.now) {
		switch {
		case t.refer != nil:
			f.acceptReferEarly(t.refer)
		case t.chat != nil:
			f.rejoin(t.chat)
		case t.settled.User != "":
			f.catchUp(t.settled)
		case t.owed.User != "", t.rested.User != "":
			if c := cmp.Or(t.owed, t.rested); f.owed[c] {
				f.peerTimers.Set(peerTimer{rested: c}, f.now.Add(retryInterval))
				f.catchUp(c)
			}
		default:
			f.releaseLost(slices.DeleteFunc(f.peerDialogs(), func(d *dialog) bool { return d.peer != t.down })...)
			for _, u := range f.allUplinks() {
				if u.dialog != nil && u.dialog.peer == t.down {
					f.endDialog(u, f.lostBye(u), *failure(504, "the link has failed"))
					f.hostLost(u, false)
				}
			}
		}
	}
}

// catchUp gives a peer's client what it has missed, now or when the link is back.
func (f *Function) catchUp(c directory.Client) {
	if p := f.serving(c); f.closed || p != nil && f.down[p.Name] {
		f.owed[c] = true
	} else {
		f.tell(controlling.Heard{Client: c})
	}
}

// uplinkEnded takes the end, with no BYE, of a dialog with a host.
func (f *Function) uplinkEnded(dialog ID) {
	if w := f.farWatch[dialog]; w != nil {
		delete(f.farWatch, dialog)
		delete(f.awaited, dialog)
		f.dismiss(w)
	}
	switch u := f.uplinks[dialog]; {
	case u == nil:
	case u.phase == inviting: // the host has cancelled
		f.hangUp(u)
		f.endLegs(u, cancelReason(u.call.Kind), controlling.Refusal{})
	default:
		f.hostLost(u, u.dialog.probed)
	}
}

// cancelReason is what a callee is told whose answer crosses the CANCEL (TS 24.379 11.1.1.4.2).
func cancelReason(kind controlling.Kind) controlling.Reason {
	if kind == controlling.FirstToAnswer {
		return controlling.NotSelected
	}
	return ""
}

// hostLost ends the leg of an uplink whose dialog is over by nobody's choice. That of a chat call stays, to be joined again.
func (f *Function) hostLost(u *uplink, inReach bool) {
	f.hangUp(u)
	l := f.legs[u.legs[0]]
	if l == nil || l.phase != inCall || u.call.Kind != controlling.Chat || u.call.Level != emergency.Normal {
		var reason controlling.Reason
		if l != nil && l.phase == inCall && u.call.Group == "" && u.call.Level == emergency.Emergency && f.cfg.Recall > 0 {
			reason = controlling.Interrupted
		}
		f.endLegs(u, reason, *failure(504, "the server that hosts the call cannot be reached"))
		return
	}
	if l.request != 0 {
		f.modified(l, controlling.Modified{Refusal: failure(504, "the server that hosts the call cannot be reached")})
	}
	f.peerTimers.Set(peerTimer{chat: u}, f.now.Add(rejoinInterval))
	if inReach {
		f.rejoin(u)
	}
}

// rejoin asks for a chat call's leg again, with the media that its client has.
func (f *Function) rejoin(u *uplink) {
	f.peerTimers.Stop(peerTimer{chat: u})
	l, p := f.legs[u.legs[0]], f.home(u.call.Group)
	if l == nil || p != nil && !p.Reaches(u.client.User) {
		f.endLegs(u, "", controlling.Refusal{})
		return
	}
	u.session, u.guess = "", false
	u.join = controlling.Join{Leg: l.id, Client: u.client, Kind: controlling.Chat, Group: u.call.Group, Media: l.dialog.answered()}
	if p == nil { // the group has moved here
		delete(f.hosted, l.id)
		f.tell(u.join)
	} else if f.inviteHost(u, p) != nil {
		f.endLegs(u, "", controlling.Refusal{})
	}
}

// lostBye says that the user has not chosen to leave, so that the host invites the client again (RFC 3326).
func (f *Function) lostBye(u *uplink) *callsetup.Request { return asLost(f.byeToHost(u, "")) }

func asLost(bye *callsetup.Request) *callsetup.Request {
	bye.Header.Add("Reason", `SIP;cause=408;text="the next hop is lost"`)
	return bye
}

// clientLost follows a leg that has ended, or an invitation that has failed, by no choice of its user's.
func (f *Function) clientLost(u *uplink, ev controlling.Lost) {
	if u.phase != inviting {
		f.leaveHost(u, ev.Leg, f.lostBye(u))
		return
	}
	c := u.callees[ev.Leg]
	f.noteAbsence(c, u.call.Group)
	f.calleeFailed(u, ev.Leg, *failure(504, "the called user cannot be reached"))
	if ev.Retry {
		f.tellHostsHeard(c)
	}
}

// owe notes a peer's client that has missed something in a group of ours, and has it tried again: soon, or after a while.
func (f *Function) owe(c directory.Client, group string, soon bool) {
	if group == "" || f.serving(c) == nil {
		return
	}
	f.owed[c] = true
	switch {
	case visitor.IsGroup(c), f.peerTimers.Running(peerTimer{owed: c}), f.peerTimers.Running(peerTimer{rested: c}):
	case soon:
		f.peerTimers.Set(peerTimer{owed: c}, f.now.Add(firstRetry))
	default:
		f.peerTimers.Set(peerTimer{rested: c}, f.now.Add(retryInterval))
	}
}

// settleLater stands in for the keep-alive at which a client of ours would hear an outcome that is in doubt: its request
// may have crossed another, or its leg have ended before the answer.
func (f *Function) settleLater(c directory.Client, group string) {
	if group != "" && f.serving(c) != nil && !visitor.IsGroup(c) {
		f.peerTimers.Set(peerTimer{settled: c}, f.now.Add(settleTime))
	}
}

// noteAbsence notes a client of ours that has missed something in a group, and reports whether that is a peer's.
func (f *Function) noteAbsence(c directory.Client, group string) bool {
	far := f.home(group) != nil
	if far && f.reaches(c, group) && !slices.Contains(f.absent[c], group) {
		f.absent[c] = append(f.absent[c], group)
	}
	return far
}

// noteUnknown notes a client that a host takes to be affiliated, as after our restart. Its affiliation will be no news there.
func (f *Function) noteUnknown(t topic) {
	if len(f.unknown) >= maxUnknown {
		clear(f.unknown)
	}
	if len(t.client.ID)+len(t.group) <= 2*255 { // as no true IDs are longer
		f.unknown[t] = true
	}
}

// isHeard recognises the MESSAGE of tellHostsHeard.
func isHeard(req *callsetup.Request, info *mcpttinfo.Info) bool {
	return len(req.Body) == 1 && info.CallingUserID != "" && info.ClientID != "" && info.RequestURI != ""
}

// tellHostsHeard tells the hosts from which a client has missed something that it is back in reach. The text has no request
// for that, so it is a MESSAGE that asks for nothing. Another maker's server refuses it, at no cost.
func (f *Function) tellHostsHeard(c directory.Client) {
	for _, group := range f.absent[c] {
		if p := f.home(group); p != nil {
			f.awaitMessage(f.sendToHost(p, f.forHost(c, controlling.Call{Group: group}, controlling.Notice{})), c.User,
				func(res *callsetup.Response) {
					if unreached(refusalOf(res)) {
						f.noteAbsence(c, group)
					}
				})
		}
	}
	delete(f.absent, c)
}
