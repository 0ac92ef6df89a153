package partner

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// originate takes a client's call or alert to its group's host (TS 24.379 10.1.1.3.1.1, 10.1.2.3.1.1, 12.1.2.1).
// A private call is hosted by the caller's own server.
func (f *Participating) originate(ev callsetup.ReceiveRequest) *controlling.Refusal {
	req, u := ev.Request, f.cfg.user(ev.From.User)
	if u == nil {
		return refusal(404, callsetup.WarningUnknownUser)
	}
	info, r := parseInfo(req.Body)
	if r != nil {
		return r
	}
	if r := checkProcedure(req.Method, info); r != nil {
		return r
	}
	group, isCall := info.RequestURI, req.Method == callsetup.MethodInvite
	p := f.cfg.Routes.Home(group)
	switch {
	case p == nil, isCall && !isGroupCall(info):
		return refusal(404, callsetup.WarningUnknownControllingFunction)
	case !p.Reaches(u.ID):
		return notAllowed(notOpened)
	}
	f.cfg.vouch(info, ev.From)
	body, r := forwardedBody(req.Body, info)
	if r != nil {
		return r
	}
	out := f.outsideDialog(req, body)
	out.URI = p.Controlling
	if uri := bareURI(req.URI); isCall && isSession(uri, f.cfg.Host) { // a rejoin (10.1.1.3.5.1)
		out.URI = f.sessions[group]
		if out.URI == "" || f.mapped(out.URI) != uri {
			return refusal(404, callsetup.WarningNoSuchCall)
		}
	}
	out.Header.Add("To", nameAddress(out.URI))

	w, urgent := &forwarded{request: ev.ID}, mayBeUrgent(u, info)
	if !isCall || urgent || info.SessionType == mcpttinfo.SessionChat {
		if r := f.affiliate(w, ev.From, group); r != nil {
			return r
		}
	}
	if isCall {
		c := &call{user: ev.From, host: p, group: group}
		r = f.open(c, w, ev, out, urgent)
	} else {
		r = f.sendMessage(w, u.ID, out, Link(p.Name))
	}
	if r != nil {
		w.refused()
	}
	return r
}

// mayBeUrgent reports a request for priority from a user who may make one (6.3.2.1.8.1).
func mayBeUrgent(u *directory.User, info *mcpttinfo.Info) bool {
	return isTrue(info.Emergency) && u.Rights.EmergencyGroupCall || isTrue(info.ImminentPeril) && u.Rights.ImminentPerilCall
}

// affiliate affiliates a client implicitly (9.2.2.2.12), until the request is refused (9.2.2.2.14).
func (f *Participating) affiliate(w *forwarded, c directory.Client, group string) *controlling.Refusal {
	if f.cfg.Affiliate == nil || f.cfg.IsAffiliated(c, group) {
		return nil
	}
	if !f.cfg.Affiliate(c, group) {
		return refusal(486, callsetup.WarningTooManyAffiliations)
	}
	if f.cfg.Deaffiliate != nil {
		w.undo = func() { f.cfg.Deaffiliate(c, group) }
	}
	return nil
}

func (w *forwarded) refused() {
	if w.undo != nil {
		w.undo()
	}
}
