package partner

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/sdp"
)

// receiveInDialog passes a request in one of a call's dialogs on to the other.
func (f *Participating) receiveInDialog(ev callsetup.ReceiveRequest) *controlling.Refusal {
	s, req := f.sides[ev.Dialog], ev.Request
	if s == nil {
		return failure(481, "the dialog has ended")
	}
	body, r := f.bodyInDialog(s, req.Body)
	out := &callsetup.Request{Method: req.Method, Header: f.asserted(), Body: body}
	switch {
	case req.Method == callsetup.MethodBye:
		// It ends the call whatever its body. TS 24.379 6.3.2.1.6 has the 200 wait for the next hop's, which a failed link would withhold.
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		out.Header = append(out.Header, fields(req.Header, "Reason")...)
		f.hangUp(s, out)
	case r != nil:
		return r
	case req.Method == callsetup.MethodInvite, req.Method == callsetup.MethodUpdate:
		return f.reoffer(s, ev, out)
	case req.Method == callsetup.MethodInfo && s == s.call.peer && s.call.established && len(body) > 0:
		// It says what was granted of a request (6.3.3.1.18), and the host can do nothing about a refusal.
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		out.Header.Add("Info-Package", "g.3gpp.mcptt-info")
		f.emit(callsetup.SendRequest{Dialog: s.other.id, Request: out})
	default:
		return unsupported("this request in a call")
	}
	return nil
}

// bodyInDialog holds a later request's bodies to the same rules as the first one's.
func (f *Participating) bodyInDialog(s *side, body callsetup.Body) (callsetup.Body, *controlling.Refusal) {
	c := s.call
	info, r := parseInfo(body)
	switch {
	case r != nil:
		return nil, r
	case info.RequestType != "" || info.ResponseType != "" || info.AmbientListeningType != "":
		return nil, unsupported("this kind of request")
	case s == c.client:
		f.cfg.vouch(info, c.user)
	default:
		if r := f.cfg.checkNames(c.host, info, c.group); r != nil {
			return nil, r
		}
		strip(info)
	}
	return forwardedBody(body, info)
}

// reoffer passes on an upgrade, a cancellation or a new offer (10.1.1.3.1.3, 6.3.2.2.10). A request with
// neither an offer nor an mcptt-info only refreshes its own dialog.
func (f *Participating) reoffer(s *side, ev callsetup.ReceiveRequest, out *callsetup.Request) *controlling.Refusal {
	c, req := s.call, ev.Request
	_, hasOffer := req.Body.Find(sdp.ContentType)
	refresh := !hasOffer && len(out.Body) == 0
	switch {
	case c.waiting != 0 && (!refresh || req.Method == callsetup.MethodInvite):
		return failure(491, "another offer is unanswered")
	case refresh:
		res := &callsetup.Response{Status: 200, Header: f.header(s)}
		if req.Method == callsetup.MethodInvite {
			res.Body, s.answerInAck = callsetup.Body{s.inForce}, true
		}
		f.respond(ev.ID, res)
		return nil
	}
	offer, r := parseSDP(req.Body)
	if r != nil {
		return r
	}
	part, r := s.other.describe(offer)
	if r != nil {
		return r
	}
	out.Header = append(f.header(s.other), fields(req.Header, resourcePriority)...)
	out.Body = slices.Insert(out.Body, 0, part)
	c.waiting = f.NewSIPID()
	f.forwarded[c.waiting] = &forwarded{request: ev.ID, from: s, offer: offer}
	f.emit(callsetup.SendRequest{ID: c.waiting, Dialog: s.other.id, Request: out})
	return nil
}

// answeredInCall passes on the response to an offer (6.3.2.1.5, 6.3.2.2.4).
func (f *Participating) answeredInCall(id callsetup.ID, w *forwarded, res *callsetup.Response) {
	s, c := w.from, w.from.call
	if !res.Final() && (c.established || res.Status != 180 && res.Status != 183) {
		return
	}
	if !c.established && s == c.client && res.Status < 300 {
		f.noteSession(c, res.Header)
	}
	out := f.passOn(res, s.other.from(), c.established)
	if s == c.peer {
		out.Header.Del("P-Answer-State") // which is ours to give
	}
	if res.Status < 300 {
		out.Header.Del(assertedIdentity)
		out.Header = append(f.header(s), out.Header...)
	}
	switch {
	case res.Success():
		if r := f.agree(w, res, out); r != nil { // the two ends no longer agree on the media
			f.respond(w.request, f.cfg.response(r))
			if c.established {
				f.emit(callsetup.EndDialog{Dialog: s.id})
			}
			f.emit(callsetup.EndDialog{Dialog: s.other.id})
			f.close(c)
			return
		}
	case res.Final() && !c.established:
		f.respond(w.request, out)
		f.close(c)
		return
	}
	f.respond(w.request, out)
	if res.Final() {
		delete(f.forwarded, id)
		c.waiting = 0
	}
}

// agree puts an answer in force, and adds it to the 200 that passes it on.
func (f *Participating) agree(w *forwarded, res, out *callsetup.Response) *controlling.Refusal {
	s, c := w.from, w.from.call
	answer, r := parseSDP(res.Body)
	if r != nil {
		return failure(488, "the next hop's answer has no usable speech")
	}
	part, r := s.describe(answer)
	if r != nil {
		return r
	}
	offered, _ := s.other.sent.Marshal() // it has been sent
	s.inForce, s.other.inForce = part, callsetup.Part{ContentType: sdp.ContentType, Data: offered}
	s.received, s.other.received = w.offer, answer
	out.Status, out.Body = 200, slices.Insert(out.Body, 0, part)
	refresher := "uac" // the end nearer the client refreshes (6.3.2.1.5.2, 6.3.2.2.4.2)
	if s == c.peer {
		refresher = "uas"
	}
	if !c.established {
		out.Header.Add("Session-Expires", "1800;refresher="+refresher)
	}
	if c.unconfirmed {
		out.Header.Add("P-Answer-State", "Confirmed")
	}
	c.established, c.unconfirmed = true, false
	f.forward(c)
	return nil
}
