package participating

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// hostOfRelay returns the peer that controls a relayed MESSAGE, or nil. We control those that name no group, and
// those to our own members of a partner's temporary group, whom its host does not know.
func (f *Function) hostOfRelay(m *mcpttinfo.Info) *routing.Peer {
	host := f.home(m.CallingGroupID)
	_, member := f.cfg.Directory.Member(m.CallingGroupID, m.RequestURI)
	if member && host != nil && !host.Trusted && f.home(m.RequestURI) == nil {
		return nil
	}
	return host
}

// relayToHost sends a MESSAGE on to the controlling function of its group (TS 24.379 10.1.4.3.1, 10.1.5.3.1).
func (f *Function) relayToHost(host *routing.Peer, pending *relay, m mcpttinfo.Info) *controlling.Refusal {
	list, err := callsetup.RecipientList(m.RequestURI)
	if err != nil {
		return refusal(403, callsetup.WarningUnknownCallee)
	}
	m.RequestURI, m.CallingGroupID = m.CallingGroupID, ""
	pending.open, pending.toPeer = 1, true
	f.relaying[pending.charged]++
	f.relays[f.sendToHost(host, append(infoBody(&m), list))] = pending
	return nil
}

// relayFromPeer takes a peer's MESSAGE that has a request-type or a response-type, at our controlling function
// (TS 24.379 10.1.4.4, 10.1.5.4, 11.1.5.4, 11.1.7.4) or at the terminating participating one (their .3.2).
// The sender's own server has checked the sender's rights.
func (f *Function) relayFromPeer(p *routing.Peer, toHost bool, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	if r := f.checkAcceptContact(ev.Request.Header, false); r != nil {
		return r
	}
	f.asker = p
	m := f.passOn(cmp.Or(info.CallingUserID, info.ForwardedBy), info) // a server that forwards names only the latter (6.3.2.6)
	completeForwarding(m)
	var r *controlling.Refusal
	if toHost {
		r = f.addressRelay(m, info, ev.Request.Body)
	}
	if r = cmp.Or(r, checkRelayType(m), f.admitRelay(p, toHost, m)); r != nil {
		return r
	}
	pending := &relay{request: ev.ID, charged: m.RequestURI, asserted: f.cfg.PSI}
	if m.RequestType == mcpttinfo.RequestRemotePrivateCall { // as for a sender of ours; the peer has vouched for this one
		pending.asserted = m.CallingUserID
	}
	if !toHost {
		m.AffiliationRequired = info.AffiliationRequired
		// What another node sends is for the clients that are here, so nothing goes round.
		return f.relayToUser(pending, m, func(c directory.Client) bool { return p.Trusted && f.serving(c) != nil })
	}
	if host := f.hostOfRelay(m); host != nil && (p.Trusted || !host.Trusted) { // only a partner's request goes on, to another node
		return failure(504, "the group is hosted by another server")
	}
	return f.controlRelay(pending, m)
}

// admitRelay checks whom a peer's MESSAGE speaks for, and whom it reaches. One that makes a radio
// transmit or change its group needs the policy that lets the peer force an answer.
func (f *Function) admitRelay(p *routing.Peer, toHost bool, m *mcpttinfo.Info) *controlling.Refusal {
	group, policy := m.CallingGroupID, p.Opened[m.RequestURI]
	steers := slices.Contains([]mcpttinfo.RequestType{
		mcpttinfo.RequestRemoteGroupCall, mcpttinfo.RequestRemotePrivateCall, mcpttinfo.RequestGroupSelectionChange,
	}, m.RequestType)
	switch {
	case p.Trusted && m.CallingUserID != "":
		return nil
	case m.CallingUserID == "", (toHost || group == "" || !isForGroup(m)) && !f.speaksFor(p, m.CallingUserID),
		!toHost && f.checkNames(p, m, group) != nil:
		return notAllowed(notTheirs)
	case toHost && group != "" && !f.opened(p, group):
		return notAllowed(notOpened)
	case toHost && group != "" && f.home(m.RequestURI) != nil && f.opened(f.home(m.RequestURI), group):
		return nil // the target's own server decides
	case f.forwardsOurCall(m): // a user who takes no calls from the peer may still make them
		return nil
	case !p.Reaches(m.RequestURI), m.RequestType != "" && !isForGroup(m) && !policy.PrivateCall, steers && !policy.ForcedAnswer:
		return notAllowed(notOpened)
	}
	return nil
}

// onePerServer keeps one of a user's clients at each peer, since a request names only the user. Our own come first.
func (f *Function) onePerServer(clients []directory.Client) (kept []directory.Client) {
	var remote []directory.Client
	seen := map[string]bool{}
	for _, c := range clients {
		if p := f.serving(c); p == nil {
			kept = append(kept, c)
		} else if !seen[p.Name] {
			seen[p.Name], remote = true, append(remote, c)
		}
	}
	return append(kept, remote...)
}
