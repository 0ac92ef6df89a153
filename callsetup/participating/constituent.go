package participating

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// The SIP between the controlling function of a temporary group and the non-controlling function of a constituent in another
// system (TS 24.379 6.3.4). Each is a client of the other's call, named after its group, so both ends of the dialog are served alike:
// mcptt-request-uri is the receiver's group, and mcptt-calling-group-id the sender's.

// inOtherSystems reports whether two groups have their homes in different systems.
func (f *Function) inOtherSystems(a, b string) bool {
	system := func(group string) string {
		if p := f.home(group); p != nil && !p.Trusted {
			return p.Name
		}
		return ""
	}
	return a != "" && b != "" && system(a) != system(b)
}

// byConstituent returns the group that serves a client's request. For a temporary group that is the client's constituent, if
// another system has that (6.3.2.1.10), and regroup is then the temporary group. A request that names none gets one that the user is in.
func (f *Function) byConstituent(c directory.Client, named, associated string) (group, regroup string) {
	associated = f.trueConstituent(c, named, associated)
	if entry := f.cfg.Directory.Group(named); entry != nil && associated == "" {
		i := slices.IndexFunc(entry.Constituents, func(id string) bool { return f.cfg.IsAffiliated(c, id) })
		if i < 0 {
			i = slices.IndexFunc(entry.Constituents, func(id string) bool {
				_, isMember := f.cfg.Directory.Member(id, c.User)
				return isMember
			})
		}
		if i >= 0 {
			associated = entry.Constituents[i]
		}
	}
	if f.inOtherSystems(named, associated) {
		return associated, named
	}
	return named, ""
}

// trueConstituent corrects a member of two systems' constituents who names one, and is affiliated only to the other.
func (f *Function) trueConstituent(c directory.Client, named, associated string) string {
	entry := f.cfg.Directory.Group(named)
	if entry == nil || !slices.Contains(entry.Constituents, associated) || f.cfg.IsAffiliated(c, associated) {
		return associated
	}
	i := slices.IndexFunc(entry.Constituents, func(id string) bool { return f.cfg.IsAffiliated(c, id) })
	if i < 0 || f.home(associated) == nil && f.home(entry.Constituents[i]) == nil {
		return associated
	}
	return entry.Constituents[i]
}

// fromConstituent undoes nameRegroup in a peer's request to one of our users, and returns the temporary group or "".
func (f *Function) fromConstituent(p *routing.Peer, info *mcpttinfo.Info) (regroup string) {
	if p.Is(f.home(info.AssociatedGroupID)) && f.inOtherSystems(info.CallingGroupID, info.AssociatedGroupID) {
		regroup, info.CallingGroupID = info.CallingGroupID, info.AssociatedGroupID
	}
	return regroup
}

// nameRegroup has a request to a member speak of the temporary group (6.3.4.1.2 steps 6a and 6b).
func nameRegroup(info *mcpttinfo.Info, regroup string) {
	if regroup != "" {
		info.CallingGroupID, info.AssociatedGroupID = regroup, info.CallingGroupID
	}
}

// isGreeting recognises a constituent's MESSAGE that asks for nothing.
func isGreeting(req *callsetup.Request, info *mcpttinfo.Info) bool {
	return len(req.Body) == 1 && info.CallingGroupID != "" && info.RequestURI != ""
}

// sentByGroup tells the request of a peer's controlling or non-controlling function from that of its participating one.
// The two may share a PSI, or have some that we do not know, so what the request names counts too (6.3.1.1).
func (f *Function) sentByGroup(p *routing.Peer, req *callsetup.Request, info *mcpttinfo.Info) bool {
	asserted, _ := req.Header.Address(assertedIdentity)
	switch {
	case bareURI(asserted.URI) == p.Controlling && p.Controlling != p.Participating:
		return true
	case p.Trusted, info.RequestType != "", info.ResponseType != "", req.Method == callsetup.MethodInvite && !isFocus(req.Header):
		return false
	}
	return p.Is(f.home(info.CallingGroupID)) || f.cfg.Directory.Group(info.CallingUserID) != nil
}

// receiveFromGroup takes a request of a peer's controlling or non-controlling function for one of our groups.
func (f *Function) receiveFromGroup(p *routing.Peer, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	req := ev.Request
	ours, theirs := info.RequestURI, info.CallingGroupID
	if req.Method == callsetup.MethodSubscribe { // which may name the temporary group as its user (10.1.3.5.1)
		theirs = cmp.Or(theirs, info.CallingUserID)
	}
	client := visitor.Temporary(theirs)
	if f.cfg.Directory.RegroupedInto(theirs) == ours && ours != "" {
		client = visitor.Constituent(theirs)
	}
	switch {
	case p.Trusted || !p.Is(f.home(theirs)):
		return notAllowed(notTheirs)
	case visitor.IsTemporary(client) && !p.Reaches(ours): // there is no mutual aid for it (10.1.1.5.2.2 step 4)
		return refusal(403, callsetup.WarningFocusAssigned)
	case f.home(ours) != nil:
		return failure(504, "the group is hosted by another server")
	}
	f.asker, ev.Client = p, client
	if req.Method == callsetup.MethodSubscribe {
		return f.watch(ev)
	}
	theirInfo, r := f.infoFromGroup(p, client, info)
	switch {
	case r != nil:
		return r
	case req.Method == callsetup.MethodInvite:
		return f.invitedByGroup(ev, theirInfo, indications(info))
	case req.Method != callsetup.MethodMessage:
		return failure(405, "a group's function takes only INVITE, MESSAGE and SUBSCRIBE from another")
	}
	f.tell(controlling.Alert{
		Request: ev.ID, Client: client, Group: ours, Indications: indications(info), Location: locationOf(req.Body), Info: theirInfo,
	})
	return nil
}

// infoFromGroup is passOn for the request of another server's group. That speaks of all its members, as a host does.
func (f *Function) infoFromGroup(p *routing.Peer, c directory.Client, in *mcpttinfo.Info) (*mcpttinfo.Info, *controlling.Refusal) {
	if p == nil {
		return nil, notAllowed("an unknown partner")
	}
	names := &mcpttinfo.Info{CallingUserID: in.CallingUserID, FunctionalAlias: in.FunctionalAlias}
	if r := f.checkNames(p, names, c.User); r != nil {
		return nil, r
	}
	out := fromHost(in)
	out.FunctionalAlias = names.FunctionalAlias
	out.AlertReceived, out.EmergencyReceived, out.ReleaseReason = nil, nil, ""
	setIndications(out, emergency.Indications{})
	return out, nil
}

// invitedByGroup takes the INVITE of a controlling function (10.1.1.5.2, 10.1.2.5.1) or of a non-controlling one (10.1.1.4.2).
func (f *Function) invitedByGroup(ev ReceiveRequest, info *mcpttinfo.Info, in emergency.Indications) *controlling.Refusal {
	req := ev.Request
	offer, theirs, r := readOffer(req.Body)
	kind, named := f.kindInvitedTo(info, info.RequestURI)
	switch {
	case r != nil:
		return r
	case theirs.Speech == nil:
		return failure(488, noSpeech)
	case !isFocus(req.Header):
		return refusal(403, callsetup.WarningNoFocus)
	case !named || !kind.IsGroup():
		return notAllowed("an unsupported session-type")
	}
	if r := f.checkAcceptContact(req.Header, true); r != nil && (visitor.IsTemporary(ev.Client) || req.Header.Has("Accept-Contact")) {
		return r // which a non-controlling function need not send (6.3.4.1.4)
	}
	d, r := f.open(ev.ID, ev.Client, f.asker, &PortRequest{Urgent: isTrue(in.Emergency) || isTrue(in.ImminentPeril)})
	if r != nil {
		return r
	}
	call := controlling.Call{Kind: kind, Group: info.RequestURI}
	f.addLeg(d, &leg{id: ev.ID, call: call, request: ev.ID, offer: offer, session: contactOf(req.Header)})
	f.tell(controlling.Join{
		Leg: ev.ID, Client: ev.Client, Kind: kind, Group: call.Group, Broadcast: isTrue(info.Broadcast),
		Indications: asRequest(in, emergency.Normal), Location: locationOf(req.Body), Media: mediaOf(theirs), Info: info,
	})
	return nil
}

func contactOf(h callsetup.Header) string {
	contact, _ := h.Address("Contact") // without one there is nowhere to subscribe
	return contact.URI
}

// asRequest reduces what a server tells of a new level to what a client would ask for (6.3.3.1.17).
func asRequest(in emergency.Indications, was emergency.Level) emergency.Indications {
	if !isTrue(in.Emergency) && (isTrue(in.ImminentPeril) || was == emergency.ImminentPeril && in.ImminentPeril != nil) {
		return emergency.Indications{ImminentPeril: in.ImminentPeril}
	}
	in.ImminentPeril = nil
	return in
}

// modifiedByGroup takes the re-INVITE of another server's group.
func (f *Function) modifiedByGroup(l *leg, ev controlling.Modify, info *mcpttinfo.Info) {
	var r *controlling.Refusal
	ev.Info, r = f.infoFromGroup(f.cfg.Routes.Peer(l.dialog.peer), l.dialog.client, info)
	if r != nil {
		f.modified(l, controlling.Modified{Refusal: r})
		return
	}
	ev.Indications, ev.Priority, l.asked = asRequest(ev.Indications, l.call.Level), emergency.Normal, emergency.Indications{}
	f.tell(ev)
}

// toGroup completes our INVITE to another server's group (10.1.1.4.1.2, 6.3.4.1.4).
func (f *Function) toGroup(c directory.Client, info *mcpttinfo.Info) (more callsetup.Header) {
	info.ClientID, info.AssociatedGroupID = "", ""
	if entry := f.cfg.Directory.Group(c.User); entry != nil && visitor.IsTemporary(c) {
		info.SessionType = mcpttinfo.SessionPrearranged
		if entry.Chat {
			info.SessionType = mcpttinfo.SessionChat
		}
	}
	return recvInfo(c)
}

// groupAnswered notes where to subscribe to who is behind a leg, and returns the mcptt-info of the 200.
func groupAnswered(l *leg, res *callsetup.Response) *mcpttinfo.Info {
	l.session = contactOf(res.Header)
	info, _ := readInfo(res.Body) // one that cannot be read has no speaker
	return info
}

// splitFrom has the constituents of a peer's temporary groups give out their own floor again, without waiting for a link that is down.
func (f *Function) splitFrom(peer string) {
	f.releaseLost(slices.DeleteFunc(f.peerDialogs(), func(d *dialog) bool { return d.peer != peer || !visitor.IsTemporary(d.client) })...)
}

// mayStay reports whether the routes still allow a dialog with another server's group.
func (f *Function) mayStay(d *dialog) bool {
	p := f.cfg.Routes.Peer(d.peer)
	return p.Is(f.home(d.client.User)) && (visitor.IsConstituent(d.client) || p.Reaches(d.leg.call.Group))
}
