package partner

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/sdp"
)

// A call is one client's part in a call that a peer hosts.
type call struct {
	user         directory.Client
	host         *Peer
	group        string // empty in a private call
	session      string // the host's session identity, once known
	client, peer *side
	sdpID        uint64

	established bool
	unconfirmed bool         // we have told the host that the client will answer
	waiting     callsetup.ID // our INVITE or UPDATE that has no final response
}

// A side is one of a call's two dialogs.
type side struct {
	id    callsetup.ID
	call  *call
	other *side
	ports participating.Ports

	sent        *sdp.Description // our last
	inForce     callsetup.Part   // our last that has been agreed
	received    *description     // the far end's that has been agreed
	answerInAck bool
}

// from returns the client at the far end, or zero for the peer.
func (s *side) from() directory.Client {
	if s == s.call.client {
		return s.call.user
	}
	return directory.Client{}
}

const sessionPrefix = "sip:partner-"

func isSession(uri, host string) bool {
	return strings.HasPrefix(uri, sessionPrefix) && strings.HasSuffix(uri, "@"+host)
}

// mapped returns the session identity that our clients know a host's by (TS 24.379 4.5).
func (f *Participating) mapped(session string) string {
	sum := sha256.Sum256([]byte(session))
	return sessionPrefix + hex.EncodeToString(sum[:12]) + "@" + f.cfg.Host
}

// noteSession takes the session identity from the host's Contact, and keeps it for a rejoin.
func (f *Participating) noteSession(c *call, h callsetup.Header) {
	contact, err := h.Address("Contact")
	if err != nil {
		return
	}
	c.session = contact.URI
	if c.group != "" && f.cfg.IsAffiliated(c.user, c.group) {
		f.sessions[c.group] = c.session
	}
}

// header returns what each INVITE and its responses have on one side. Only a client is told of
// a focus: to a peer, that marks a controlling function (6.3.1.1).
func (f *Participating) header(s *side) callsetup.Header {
	contact := callsetup.Address{URI: f.cfg.PSI, Params: callsetup.FeatureTags(callsetup.ServiceMCPTT)}
	if s.call.session != "" {
		contact.URI = f.mapped(s.call.session)
	}
	if s == s.call.client {
		contact.Params = append(contact.Params, callsetup.Field{Name: "isfocus"})
	}
	h := f.asserted()
	h.Add("Contact", contact.String())
	h.Add("Supported", "timer, tdialog, norefersub")
	return h
}

// checkLimit holds a client to its profile's number of calls, with room above it for priority calls
// (10.1.1.3.1.1 step 5). A call in the same group does not count, since the host replaces it.
func (f *Participating) checkLimit(c *call, urgent bool) *controlling.Refusal {
	u := f.cfg.Directory.User(c.user.User)
	room, warning := u.MaxGroupCalls, callsetup.WarningTooManyGroupCalls
	if c.group == "" {
		room, warning = u.MaxPrivateCalls, callsetup.WarningTooManyPrivateCalls
	}
	if urgent {
		room += directory.DefaultMaxCalls
	}
	replaced := false
	for _, held := range f.calls[c.user] {
		if c.group != "" && held.group == c.group && !replaced {
			replaced = true
		} else if (held.group == "") == (c.group == "") {
			room--
		}
	}
	if room <= 0 {
		return refusal(486, warning)
	}
	return nil
}

// open pairs the dialog of an INVITE with a new one, which out opens.
func (f *Participating) open(c *call, w *forwarded, ev callsetup.ReceiveRequest, out *callsetup.Request, urgent bool) *controlling.Refusal {
	offer, r := parseSDP(ev.Request.Body)
	if r != nil {
		return r
	}
	if r := f.checkLimit(c, urgent); r != nil {
		return r
	}
	var random [8]byte
	if _, err := io.ReadFull(f.cfg.Rand, random[:]); err != nil {
		return failure(500, "the server cannot make random numbers")
	}
	c.sdpID = binary.BigEndian.Uint64(random[:]) >> 2 // RFC 3264 5 wants room below 2^62
	in, next := &side{id: ev.ID, call: c}, &side{id: f.NewSIPID(), call: c}
	in.other, next.other = next, in
	to := Link(c.host.Name)
	c.client, c.peer = in, next
	if ev.From.User == "" {
		c.client, c.peer, to = next, in, c.user
		f.noteSession(c, ev.Request.Header)
	}
	f.calls[c.user] = append(f.calls[c.user], c)
	part, r := f.openPorts(next, offer, urgent)
	if r != nil {
		f.close(c)
		return r
	}
	out.Header.Del(assertedIdentity)
	out.Header = append(f.header(next), out.Header...)
	out.Header.Add("Session-Expires", "1800")
	out.Body = slices.Insert(out.Body, 0, part)
	w.from, w.offer, c.waiting, f.forwarded[next.id] = in, offer, next.id, w
	f.emit(callsetup.OpenDialog{Dialog: next.id, To: to, Request: out})
	return nil
}

// openPorts gives both sides their ports, and returns the offer for one of them.
func (f *Participating) openPorts(next *side, offer *description, urgent bool) (callsetup.Part, *controlling.Refusal) {
	for _, s := range []*side{next.other, next} {
		request := participating.PortRequest{Dialog: participating.ID(s.id), Client: s.call.user, Urgent: urgent}
		if s == s.call.peer {
			request.Client = Link(s.call.host.Name)
		}
		var err error
		s.ports, err = f.cfg.OpenPorts(request)
		if err != nil {
			return callsetup.Part{}, failure(500, "the server has no media ports left")
		}
		f.sides[s.id] = s
	}
	return next.describe(offer)
}

// close forgets a call. What it has to send has been sent.
func (f *Participating) close(c *call) {
	for _, s := range []*side{c.client, c.peer} {
		if f.sides[s.id] == s {
			delete(f.sides, s.id)
			f.out = append(f.out, ClosePorts{s.id})
		}
	}
	if w := f.forwarded[c.waiting]; w != nil {
		w.refused()
		delete(f.forwarded, c.waiting)
	}
	f.calls[c.user] = slices.DeleteFunc(f.calls[c.user], func(held *call) bool { return held == c })
	if len(f.calls[c.user]) == 0 {
		delete(f.calls, c.user)
	}
}

// dialogEnded ends the other dialog of a call that has been cancelled, or has lost one with no BYE.
// The reason tells the host that the user has not chosen to leave (RFC 3326).
func (f *Participating) dialogEnded(s *side) {
	if s == nil {
		return
	}
	bye := &callsetup.Request{Method: callsetup.MethodBye, Header: f.asserted()}
	if s.call.established {
		bye.Header.Add("Reason", `SIP;cause=408;text="the next hop is lost"`)
	}
	f.hangUp(s, bye)
}

// hangUp ends a call whose dialog s is over.
func (f *Participating) hangUp(s *side, bye *callsetup.Request) {
	c := s.call
	if !c.established && c.waiting == s.id {
		f.respond(s.other.id, f.cfg.response(failure(504, "the next hop has ended the dialog")))
	} else {
		f.emit(callsetup.EndDialog{Dialog: s.other.id, Bye: bye})
	}
	f.close(c)
}
