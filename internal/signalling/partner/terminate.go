package partner

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// terminate brings a peer's call or notice to one of our users (TS 24.379 10.1.1.3.2, 11.1.1.3.2, 12.1.2.2, 12.1.2.3).
func (f *Participating) terminate(ev callsetup.ReceiveRequest) *controlling.Refusal {
	req := ev.Request
	p, r := f.cfg.authenticate(ev.From, req.Header, func(p *Peer) string { return p.Controlling })
	if r != nil {
		return r
	}
	info, r := parseInfo(req.Body)
	if r != nil {
		return r
	}
	if r := f.admit(p, req, info); r != nil {
		return r
	}
	u := f.cfg.user(info.RequestURI)
	clients, r := f.recipients(u, info)
	if r != nil {
		return r
	}
	strip(info)
	body, r := forwardedBody(req.Body, info)
	if r != nil {
		return r
	}
	out, w := f.outsideDialog(req, body), &forwarded{request: ev.ID}
	if req.Method == callsetup.MethodMessage {
		return f.sendMessage(w, u.ID, out, clients...)
	}
	// The host has one leg for the user, so one client is invited.
	c := &call{user: clients[0], host: p, group: info.CallingGroupID}
	if c.group == "" && !u.Rights.ReceivePrivateCall {
		return refusal(403, callsetup.WarningCalleeTakesNoPrivateCalls)
	}
	mode, certain := f.commencement(c.user, req.Header, info)
	out.Header = append(out.Header, mode)
	if r := f.open(c, w, ev, out, isTrue(info.Emergency) || isTrue(info.ImminentPeril)); r != nil {
		return r
	}
	if certain { // the host may start without waiting for the client (6.3.2.2.5.2)
		c.unconfirmed = true
		h := append(f.header(c.peer), callsetup.Field{Name: "P-Answer-State", Value: "Unconfirmed"})
		f.respond(ev.ID, &callsetup.Response{Status: 183, Header: h})
	}
	return nil
}

// admit checks that a peer speaks for its own group or user, to a user who is opened to it.
func (f *Participating) admit(p *Peer, req *callsetup.Request, info *mcpttinfo.Info) *controlling.Refusal {
	if r := checkProcedure(req.Method, info); r != nil {
		return r
	}
	isCall, group := req.Method == callsetup.MethodInvite, info.CallingGroupID
	private := isCall && !isGroupCall(info)
	switch {
	case isCall && !isFocus(req.Header):
		return refusal(403, callsetup.WarningNoFocus)
	case !isCall && isReceipt(info) && group == "": // a receipt need name no group (6.3.3.1.20), and may name its recipient
		if info.CallingUserID != "" && info.CallingUserID != info.RequestURI {
			return notAllowed(notTheirs)
		}
		return admitCall(p, info.RequestURI, false, req.Header)
	case private != (group == ""), private && info.CallingUserID == "":
		return failure(400, "mcptt-info must name the group of a group call or notice, and only the caller of a private call")
	}
	if r := f.cfg.checkNames(p, info, group); r != nil {
		return r
	}
	return admitCall(p, info.RequestURI, private, req.Header)
}

// recipients returns the clients of a user that a peer's request is for.
func (f *Participating) recipients(u *directory.User, info *mcpttinfo.Info) ([]directory.Client, *controlling.Refusal) {
	if u == nil || len(f.cfg.Clients(u.ID)) == 0 {
		return nil, failure(404, "the called user is not logged in")
	}
	clients := slices.DeleteFunc(slices.Clone(f.cfg.Clients(u.ID)), func(c directory.Client) bool {
		if isReceipt(info) && info.ClientID != "" {
			return c.ID != info.ClientID
		}
		return info.CallingGroupID != "" && !f.cfg.IsAffiliated(c, info.CallingGroupID)
	})
	if len(clients) == 0 {
		return nil, refusal(403, callsetup.WarningNotAffiliated)
	}
	return clients, nil
}

// commencement returns the header that tells a client how to answer, and whether it is certain to
// do so by itself (6.3.2.2.5.2 steps 1, 7 and 8).
func (f *Participating) commencement(c directory.Client, h callsetup.Header, info *mcpttinfo.Info) (callsetup.Field, bool) {
	manual := info.SessionType != mcpttinfo.SessionChat && f.cfg.AnswersManually != nil && f.cfg.AnswersManually(c)
	switch asked := answerMode(h, plainAnswerMode); {
	case answerMode(h, privAnswerMode) == "auto":
		return callsetup.Field{Name: privAnswerMode, Value: "Auto"}, true
	case asked == "manual", asked != "auto" && manual:
		return callsetup.Field{Name: plainAnswerMode, Value: "Manual"}, false
	}
	return callsetup.Field{Name: plainAnswerMode, Value: "Auto"}, !manual
}
