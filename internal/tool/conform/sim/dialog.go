package sim

import (
	"fmt"
	"slices"
	"strings"
)

// A Dialog numbers and addresses the requests with one Call-ID.
type Dialog struct {
	CallID              string
	LocalTag, RemoteTag string
	Target              string // the Request-URI of the next request

	peer          *Peer
	local, remote string   // URIs
	contact       string   // last sent
	route         []string // of the proxies that have asked to stay in it (RFC 3261 12.1)
	sent, heard   int      // CSeq numbers
}

// Dialog starts a dialog, or a request outside any, between two URIs.
func (p *Peer) Dialog(from, to string) *Dialog {
	return &Dialog{CallID: p.run.Unique() + "@" + p.Addr.Addr().String(), LocalTag: p.run.Unique(), Target: to, peer: p, local: from,
		remote: to}
}

// Dialog returns the dialog that a message belongs to or starts.
func (m *Message) Dialog() *Dialog {
	if m.dialog == nil {
		m.dialog = &Dialog{
			CallID: m.Header("Call-ID"), LocalTag: m.run.Unique(), RemoteTag: m.tag("From"), Target: Address(m.Header("Contact")),
			peer: m.peer, local: Address(m.Header("To")), remote: Address(m.Header("From")), heard: m.sequence(),
			route: m.Values("Record-Route"),
		}
	}
	return m.dialog
}

// Request builds the next request, with more headers as "Name: value". Send sends it.
func (d *Dialog) Request(method string, headers ...string) *Message {
	d.sent++
	return d.request(method, d.sent, headers)
}

func (d *Dialog) request(method string, sequence int, headers []string) *Message {
	to := "To: <" + d.remote + ">"
	if d.RemoteTag != "" {
		to += ";tag=" + d.RemoteTag
	}
	if d.route != nil {
		headers = append(slices.Clip(headers), "Route: "+strings.Join(d.route, ", "))
	}
	return d.message(&Message{Method: method, URI: d.Target, Headers: append([]string{
		"Max-Forwards: 70", fmt.Sprintf("From: <%s>;tag=%s", d.local, d.LocalTag), to,
		"Call-ID: " + d.CallID, fmt.Sprintf("CSeq: %d %s", sequence, method),
	}, headers...)})
}

func (d *Dialog) message(m *Message) *Message {
	m.run, m.peer, m.dialog = d.peer.run, d.peer, d
	if contact := m.Header("Contact"); contact != "" {
		d.contact = Address(contact)
	}
	return m
}

// Expect checks that a request comes within the dialog: with its tags, to the
// Contact last sent, and in sequence.
func (d *Dialog) Expect(method string) *Message {
	r := d.peer.run
	m := d.peer.ExpectWhere(method, func(m *Message) bool { return m.Header("Call-ID") == d.CallID })
	m.dialog = d
	m.Has("To: ;tag=" + d.LocalTag)
	if d.RemoteTag == "" { // a NOTIFY may overtake the response to its SUBSCRIBE
		d.RemoteTag = m.tag("From")
	}
	m.Has("From: ;tag=" + d.RemoteTag)
	if d.contact != "" {
		m.To(d.contact)
	}
	if method == "ACK" {
		r.Want(m.sequence() <= d.heard, "an ACK with the CSeq of an INVITE", m.Header("CSeq"))
	} else {
		r.Want(m.sequence() > d.heard, fmt.Sprintf("%v with a CSeq above %d", m, d.heard), m.Header("CSeq"))
		d.heard = m.sequence()
	}
	return m.Unprotect(d.peer.XMLKey)
}

// Reply builds a response to a received request. Send sends it.
func (m *Message) Reply(status int, headers ...string) *Message {
	d := m.Dialog()
	var copied []string
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range m.lines(name) {
			if name == "To" && status > 100 && m.tag("To") == "" {
				value += ";tag=" + d.LocalTag
			}
			copied = append(copied, name+": "+value)
		}
	}
	return d.message(&Message{Method: m.Method, Status: status, Headers: append(copied, headers...), request: m, back: m.back})
}

// Acknowledged checks that the ACK to a sent final response comes.
func (m *Message) Acknowledged() *Message {
	if m.Status < 300 {
		ack := m.dialog.Expect("ACK")
		Equal(m.run, "the CSeq of the ACK", ack.sequence(), m.sequence())
		return ack
	}
	return m.peer.ExpectWhere("ACK", func(ack *Message) bool { return ack.branch() == m.branch() })
}

func (m *Message) answeredBy(status int) func(*arrival) bool {
	return func(a *arrival) bool {
		if a.peer != m.peer || a.message.Status != status || a.message.Method != m.Method {
			return false
		}
		return a.message.branch() == m.branch()
	}
}

// Expect checks that a sent request gets a response with that status.
func (m *Message) Expect(status int) *Message {
	var meanwhile []func()
	if status >= 200 && !m.run.Simulated() {
		meanwhile = append(meanwhile, m.passProvisional)
	}
	return m.accept(m.run.take(fmt.Sprintf("%d to %v", status, m), m.answeredBy(status), meanwhile...).message)
}

// Maybe returns an optional response to a sent request, or nil if none has come.
func (m *Message) Maybe(status int) *Message {
	if a := m.run.takeNow(m.answeredBy(status)); a != nil {
		return m.accept(a.message)
	}
	return nil
}

func (m *Message) accept(response *Message) *Message {
	d := m.dialog
	response.request, response.dialog = m, d
	Equal(m.run, fmt.Sprint("the CSeq of ", response), response.sequence(), m.sequence())
	response.Has("Call-ID: "+d.CallID, "From: ;tag="+d.LocalTag, "To: ;tag")
	if m.tag("To") != "" {
		response.Has("To: ;tag=" + m.tag("To"))
	}
	if response.Status < 300 && slices.Contains([]string{"INVITE", "SUBSCRIBE", "UPDATE"}, m.Method) {
		d.RemoteTag = response.tag("To")
		if m.tag("To") == "" {
			d.route = response.Values("Record-Route")
			slices.Reverse(d.route)
		}
		if contact := response.Header("Contact"); contact != "" {
			d.Target = Address(contact)
		}
	}
	return response.Unprotect(m.peer.XMLKey)
}

// Ack acknowledges a received final response to an INVITE, and returns the response.
func (m *Message) Ack() *Message {
	if m.Status < 300 {
		m.dialog.request("ACK", m.sequence(), nil).Send()
	} else {
		m.request.sibling("ACK", m.Header("To")).Send()
	}
	return m
}

// AckWith acknowledges a 2xx that holds an offer.
func (m *Message) AckWith(answer Part) {
	m.dialog.request("ACK", m.sequence(), nil).Send(answer)
}

// Prack sends the PRACK for a received reliable provisional response (RFC 3262).
func (m *Message) Prack() *Message {
	return m.dialog.Request("PRACK", "RAck: "+m.Header("RSeq")+" "+m.Header("CSeq")).Send()
}

// Cancel sends the CANCEL for a sent INVITE.
func (m *Message) Cancel(headers ...string) *Message {
	cancel := m.sibling("CANCEL", m.Header("To"))
	cancel.Headers = append(cancel.Headers, headers...)
	return cancel.Send()
}

// sibling builds a request in the transaction of a sent INVITE (RFC 3261 9.1, 17.1.1.3).
func (m *Message) sibling(method, to string) *Message {
	return m.dialog.message(&Message{Method: method, URI: m.URI, back: m.back, Headers: []string{
		"Via: " + m.Header("Via"), "Max-Forwards: 70", "From: " + m.Header("From"), "To: " + to,
		"Call-ID: " + m.Header("Call-ID"), fmt.Sprintf("CSeq: %d %s", m.sequence(), method),
	}})
}
