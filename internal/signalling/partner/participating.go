package partner

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Participating is a participating function for the calls and alerts that peers host (TS 24.379 10.1.1.3,
// 10.1.2.3, 11.1.1.3.2, 12.1.2). It pairs each dialog of a client with one to the controlling function, and
// leaves the decisions about a call to that. It is not safe for concurrent use.
type Participating struct {
	outbox
	cfg Config

	sides     map[callsetup.ID]*side
	calls     map[directory.Client][]*call
	forwarded map[callsetup.ID]*forwarded // by the ID of our request
	messages  map[string]int              // how many MESSAGEs from or to each user are unanswered
	sessions  map[string]string           // the peer's session identity for each group's last call
}

// A forwarded is a request that waits for the response to our copies of it.
type forwarded struct {
	request callsetup.ID // zero once answered
	from    *side        // nil for a MESSAGE
	offer   *description

	// Of a MESSAGE.
	user   string
	copies int

	undo func() // takes back the affiliation that the request has caused; may be nil
}

// NewParticipating returns a function with no calls.
func NewParticipating(cfg Config) (*Participating, error) {
	if err := cfg.complete(); err != nil {
		return nil, err
	}
	return &Participating{
		cfg: cfg, sides: map[callsetup.ID]*side{}, calls: map[directory.Client][]*call{},
		forwarded: map[callsetup.ID]*forwarded{}, messages: map[string]int{}, sessions: map[string]string{},
	}, nil
}

// Serves reports whether a request outside a dialog is for this machine and not for a [Controlling]:
// a peer's to our participating PSI, or a client's INVITE or alert for a group that a peer hosts.
func (f *Participating) Serves(from directory.Client, req *callsetup.Request) bool {
	if from.User == "" {
		return bareURI(req.URI) == f.cfg.PSI
	}
	info, r := parseInfo(req.Body)
	if r != nil || f.cfg.Routes.Home(info.RequestURI) == nil {
		return false
	}
	return req.Method == callsetup.MethodInvite && isGroupCall(info) ||
		req.Method == callsetup.MethodMessage && checkProcedure(req.Method, info) == nil
}

// Deadline is part of [callsetup.Machine]. The timers of a call run at its host and in the SIP stack.
func (*Participating) Deadline() (time.Time, bool) { return time.Time{}, false }

// FromSIP is part of [callsetup.Machine]. A re-INVITE that has been passed on cannot be cancelled.
func (*Participating) FromSIP(ev callsetup.Event) (callsetup.Event, bool) {
	switch ev.(type) {
	case callsetup.ReceiveCancel, callsetup.RefreshDue:
		return nil, false
	}
	return ev, true
}

// Handle takes one event and returns everything that follows from it. An error means that nothing has changed.
func (f *Participating) Handle(_ time.Time, ev callsetup.Event) ([]Output, error) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Request == nil || ev.ID == 0 || f.sides[ev.ID] != nil {
			return nil, errors.New("partner: ReceiveRequest needs a request and a new ID")
		}
		if r := f.receiveRequest(ev); r != nil {
			f.respond(ev.ID, f.cfg.response(r))
		}
	case callsetup.ReceiveResponse:
		if ev.Response == nil {
			return nil, errors.New("partner: ReceiveResponse needs a response")
		}
		f.receiveResponse(ev.ID, ev.Response)
	case callsetup.ReceiveAck:
		if ev.Request == nil {
			return nil, errors.New("partner: ReceiveAck needs a request")
		}
		f.receiveAck(f.sides[ev.Dialog], ev.Request)
	case callsetup.DialogEnded:
		f.dialogEnded(f.sides[ev.Dialog])
	case callsetup.Tick:
	default:
		return nil, fmt.Errorf("partner: unknown event %s", events.Describe(ev))
	}
	return f.take(), nil
}

func (f *Participating) receiveRequest(ev callsetup.ReceiveRequest) *controlling.Refusal {
	switch {
	case ev.Dialog != 0:
		return f.receiveInDialog(ev)
	case ev.From.User == "":
		return f.terminate(ev)
	}
	return f.originate(ev)
}

func (f *Participating) receiveResponse(id callsetup.ID, res *callsetup.Response) {
	switch w := f.forwarded[id]; {
	case w == nil:
	case w.from != nil:
		f.answeredInCall(id, w, res)
	case res.Final():
		delete(f.forwarded, id)
		f.messageAnswered(w, res)
	}
}

// asserted is the header that everything from this function starts with.
func (f *Participating) asserted() callsetup.Header {
	return callsetup.Header{{Name: assertedIdentity, Value: nameAddress(f.cfg.PSI)}}
}

// outsideDialog returns our copy of a request that comes outside a dialog (6.3.2.1.3, 6.3.2.2.3, 6.3.2.2.11).
func (f *Participating) outsideDialog(req *callsetup.Request, body callsetup.Body) *callsetup.Request {
	h := append(f.asserted(), fields(req.Header, "Accept-Contact", "Reject-Contact", resourcePriority)...)
	if !h.Has("Accept-Contact") && !f.cfg.RequireAcceptContact { // which the next hop may demand
		h = append(h, callsetup.ServiceMCPTT.AcceptContact()...)
	}
	h.Add("P-Asserted-Service", callsetup.ServiceMCPTT.String())
	return &callsetup.Request{Method: req.Method, Header: h, Body: body}
}

// passOn returns a response as the sender of a forwarded request gets it, less any SDP. from is
// the client that has sent the response, or zero for a peer.
func (f *Participating) passOn(res *callsetup.Response, from directory.Client, inDialog bool) *callsetup.Response {
	status, warnings := res.Status, res.Header.Warnings()
	switch {
	case status < 300, inDialog && (status == 481 || status == 487 || status == 491):
	case status == 408, status == 503, len(warnings) > 0 && isOfProtection(warnings[0].Code):
		return f.cfg.response(failure(504, "the next hop cannot be reached"))
	case (controlling.Refusal{Status: status}).Forwarded().Status != status: // it speaks of one hop only
		return f.cfg.response(failure(480, "the next hop has not taken the request"))
	}
	out := &callsetup.Response{Status: status, Header: append(f.asserted(), fields(res.Header, "Warning", "P-Answer-State")...)}
	if info, r := parseInfo(res.Body); r == nil { // a response cannot be refused, so it goes on without a bad one
		strip(info)
		if from.User != "" {
			f.cfg.vouch(info, from)
			info.CallingUserID, info.ClientID, info.CalledPartyID = "", "", from.User
		}
		out.Body, _ = forwardedBody(res.Body, info)
	}
	return out
}

// isOfProtection reports a warning about one hop's key, which would make the other hop replace its own.
func isOfProtection(w callsetup.WarningCode) bool {
	return w == callsetup.WarningIntegrity || w == callsetup.WarningDecryption
}
