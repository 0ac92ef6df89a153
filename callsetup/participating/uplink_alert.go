package participating

import (
	"cmp"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

type (
	userAtPeer  struct{ user, peer string }
	alertTarget struct{ group, regroup string }
)

func isReceipt(info *mcpttinfo.Info) bool {
	return isTrue(info.AlertReceived) || isTrue(info.EmergencyReceived)
}

// alertAtHost takes a client's alert or cancellation to its group's host, if that is a peer (TS 24.379 12.1.2.1).
func (f *Function) alertAtHost(ev controlling.Alert) bool {
	p, user := f.home(ev.Group), ev.Client.User
	if p == nil {
		return false
	}
	r := f.vetAlert(p, &ev)
	if r == nil && f.relaying[user] >= maxRelays {
		r = failure(503, "too many of the user's messages are unanswered")
	}
	if r != nil {
		f.reply(controlling.Reply{Request: ev.Request, Refusal: r})
		return true
	}
	notice := controlling.Notice{Indications: ev.Indications, Location: ev.Location, Info: ev.Info}
	call := controlling.Call{Group: ev.Group, Regroup: ev.Regroup}
	if !p.Trusted {
		f.alerted[userAtPeer{user, p.Name}] = alertTarget{ev.Group, ev.Regroup}
	}
	f.awaitMessage(f.sendToHost(p, f.forHost(ev.Client, call, notice)), user, func(res *callsetup.Response) {
		done := controlling.Reply{Request: ev.Request}
		if !res.Success() {
			done.Refusal = hostRefusal(res)
		}
		f.reply(done)
	})
	return true
}

// awaitMessage counts a MESSAGE against a user's limit until its final response.
func (f *Function) awaitMessage(id ID, user string, done func(*callsetup.Response)) {
	f.relaying[user]++
	f.awaited[id] = func(res *callsetup.Response) {
		if !res.Final() {
			return
		}
		f.relaying[user]--
		if f.relaying[user] == 0 {
			delete(f.relaying, user)
		}
		done(res)
	}
}

// vetAlert is vet for a MESSAGE (TS 24.379 6.3.3.1.13). Of a request to cancel two things, the one that the user may ask for goes on.
func (f *Function) vetAlert(p *routing.Peer, ev *controlling.Alert) *controlling.Refusal {
	u, in := f.user(ev.Client.User), &ev.Indications
	switch {
	case u == nil || !p.Reaches(u.ID):
		return notAllowed(notOpened)
	case p.Trusted:
		return nil
	case isTrue(in.Alert) && (!u.Rights.EmergencyAlert || !f.takesEmergencies(u, ev.Group)):
		return &controlling.Refusal{Status: 403, Cause: "the user may not raise this alert", State: emergency.Indications{Alert: new(false)}}
	}
	var stands emergency.Indications
	if isFalse(in.Alert) && !u.Rights.CancelEmergencyAlert {
		in.Alert, in.OriginatedBy, stands.Alert = nil, "", new(true)
	}
	if isFalse(in.Emergency) && !u.Rights.CancelGroupEmergency {
		in.Emergency, stands.Emergency = nil, new(true)
	}
	if isFalse(in.ImminentPeril) && !u.Rights.CancelImminentPeril {
		in.ImminentPeril, stands.ImminentPeril = nil, new(true)
	}
	if *in == (emergency.Indications{OriginatedBy: in.OriginatedBy}) {
		return &controlling.Refusal{Status: 403, Cause: "the user may not cancel this", State: stands}
	}
	return nil
}

// notifiedByHost brings a host's notice or receipt to one of our users (TS 24.379 12.1.2.2, 12.1.2.3). The host gets
// the first success or the last refusal, so that it can keep its notices in order and repeat one that is lost.
func (f *Function) notifiedByHost(p *routing.Peer, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	regroup := f.fromConstituent(p, info)
	group, user := info.CallingGroupID, info.RequestURI
	r := admitCall(p, user, controlling.Prearranged, controlling.AsSet)
	switch {
	case group != "" && (isAlert(info) || isReceipt(info)):
		r = cmp.Or(f.checkNames(p, info, group), r)
	case !isReceipt(info): // which need name no group (6.3.3.1.20)
		return failure(400, "a notice must name its group and what has happened")
	case info.CallingUserID != "" && info.CallingUserID != user:
		return notAllowed(notTheirs)
	case !p.Trusted: // the client would take it for any alert of its own, in a group of ours too
		last, asked := f.alerted[userAtPeer{user, p.Name}]
		if !asked {
			return notAllowed("a receipt for nothing that the user has sent")
		}
		group, regroup = last.group, last.regroup
	}
	if r != nil {
		return r
	}
	clients, r := f.recipients(ev.Request.Header, info)
	if r != nil {
		return r
	}
	if f.relaying[user] >= maxRelays {
		return failure(500, "too many of the user's messages are unanswered")
	}
	out := fromHost(info)
	out.RequestURI, out.CallingGroupID = user, group
	nameRegroup(out, regroup)
	setIndications(out, indications(info))
	body, open := withLocation(infoBody(out), noticeOf(info, ev.Request.Body)), len(clients)
	for _, c := range clients {
		f.awaitMessage(f.sendMessage(c, f.cfg.PSI, body), user, func(res *callsetup.Response) {
			open--
			switch {
			case res.Success() && open >= 0:
				f.respond(ev.ID, &callsetup.Response{Status: 200, Header: f.asserted()})
				open = -1
			case open == 0:
				f.reject(ev.ID, refusalOf(res).Forwarded())
			}
			if !res.Success() {
				f.noteAbsence(c, group)
			}
		})
	}
	return nil
}
