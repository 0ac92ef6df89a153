package fuzzer

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	maxUDPRequest  = 1300                   // RFC 3261 18.1.1
	retransmission = 500 * time.Millisecond // T1
	// briefWait is for the answer to a message that may get none.
	briefWait = 150 * time.Millisecond
)

// A transaction is a request that the fuzzer has sent.
type transaction struct {
	message    generate.Message
	leg        *leg
	request    *callsetup.Request // nil if it does not parse
	stream     bool
	proceeding bool
	final      *callsetup.Response
}

func branchOf(h callsetup.Header) string {
	via, _, _ := strings.Cut(h.Get("Via"), ",")
	_, params := callsetup.SplitParams(via)
	return params.Get("branch")
}

func methodOf(h callsetup.Header) callsetup.Method {
	_, method, _ := strings.Cut(strings.TrimSpace(h.Get("CSeq")), " ")
	return callsetup.Method(strings.TrimSpace(method))
}

func transactionKey(h callsetup.Header) string { return branchOf(h) + " " + string(methodOf(h)) }

// request sends a request in or beside the current call, and waits for its final response.
func (p *party) request(m generate.Message) *transaction {
	l := p.current()
	if strings.Contains(m.Head, "INVITE") && !strings.Contains(m.Head, "{cseq}") && !strings.Contains(m.Head, "{from}") {
		l = p.newLeg()
	}
	return p.requestIn(l, m)
}

func (p *party) requestIn(l *leg, m generate.Message) *transaction {
	r := p.render(m, l)
	var more callsetup.Header
	if l != nil && strings.Contains(m.Head, "{call-id}") {
		l.cseq++
		more, m.Garbled = l.routes, m.Garbled || l.garbled
		r.message.Garbled = m.Garbled
	}
	t := p.transact(r, append(slices.Clone(more), p.introduction(m)...))
	if t.final == nil || t.request == nil || m.Garbled || t.final.Status != 401 && t.final.Status != 407 {
		return t
	}
	credentials, err := p.user.Credentials.Answer(rand.Reader, t.request, t.final)
	if err != nil {
		return t
	}
	// The same Call-ID, with a new branch and the next number (RFC 3261 22.2).
	r.message.Head = strings.NewReplacer("z9hG4bK{new}", "z9hG4bK{new}.2", " 1 "+string(t.request.Method),
		" 2 "+string(t.request.Method)).Replace(m.Head)
	if l != nil {
		l.describe(r.values)
		l.cseq++
	}
	return p.transact(r, append(slices.Clone(more), credentials))
}

// introduction names the private identity in a first REGISTER, as IMS AKA demands (TS 24.229 5.1.1.2.2).
func (p *party) introduction(m generate.Message) callsetup.Header {
	if c, home := p.user.Credentials, p.target.Home; c.SIM != nil && strings.HasPrefix(m.Head, "REGISTER") {
		value := fmt.Sprintf(`Digest username=%q, realm=%q, uri=%q, nonce="", response=""`, c.PrivateID, strings.TrimPrefix(home, "sip:"), home)
		return callsetup.Header{{Name: "Authorization", Value: value}}
	}
	return nil
}

func (p *party) transact(r *rendering, more callsetup.Header) *transaction {
	m, body := r.message, r.body()
	protected := r.wireBody(body)
	t := &transaction{message: m, leg: r.leg}
	large := !m.Garbled && len(r.frame(r.head(false, more), protected)) > maxUDPRequest
	t.stream = p.target.Transport == target.TCP || p.target.Transport == target.BySize && large
	head := r.head(t.stream, more)
	data, readable := r.frame(head, protected), r.frame(head, body)
	p.err = cmp.Or(p.err, r.err)
	if p.err != nil {
		return t
	}
	parsed, _ := callsetup.ParseMessage(readable)
	t.request, _ = parsed.(*callsetup.Request)
	if t.request != nil {
		p.transactions[transactionKey(t.request.Header)] = t
	}
	if t.leg != nil && bytes.Contains(readable, []byte("mc_")) && (!m.Valid || bytes.Contains(readable, []byte("mc_implicit_request"))) {
		t.leg.mayTalk = true
	}
	p.record(p.socket.local, p.target.SIP, readable, true)
	answered := func() bool { return t.final != nil }
	if m.Garbled {
		p.garbled = true
		p.socket.writeApart(data)
		p.wait(briefWait, answered)
		return t
	}
	p.socket.write(data, t.stream)
	if m.Damage == generate.Repeated {
		p.socket.write(data, t.stream)
	}
	for end, interval := time.Now().Add(p.timeout), retransmission; !p.wait(min(interval, time.Until(end)), answered); interval *= 2 {
		if !time.Now().Before(end) || p.over() {
			break
		} else if !t.stream && !t.proceeding {
			p.socket.write(data, false)
		}
	}
	if t.final == nil && t.proceeding && t.request.Method == callsetup.MethodInvite { // it may ring for long, but must stop when told to
		p.sendSibling(t, callsetup.MethodCancel, t.request.Header.Get("To"))
		p.wait(p.timeout, answered)
	}
	p.judgeAnswer(t)
	return t
}

// sendSibling sends a CANCEL or an ACK in an INVITE's transaction (RFC 3261 9.1, 17.1.1.3).
func (p *party) sendSibling(t *transaction, method callsetup.Method, to string) {
	invite := t.request
	req := &callsetup.Request{Method: method, URI: invite.URI}
	for _, name := range []string{"Via", "From", "Call-ID"} {
		req.Header.Add(name, invite.Header.Get(name))
	}
	number, _, _ := strings.Cut(invite.Header.Get("CSeq"), " ")
	req.Header.Add("To", to)
	req.Header.Add("CSeq", number+" "+string(method))
	req.Header.Add("Max-Forwards", "70")
	if data, err := req.MarshalBinary(); err == nil { // a flawed INVITE's headers may be past writing
		p.record(p.socket.local, p.target.SIP, data, true)
		p.socket.write(data, t.stream)
	}
}

func (p *party) receiveSIP(data []byte, back flow) {
	if len(bytes.TrimSpace(data)) == 0 {
		return // a keep-alive
	}
	parsed, _ := callsetup.ParseMessage(data) // the checker says what is wrong with it
	var err error
	switch m := parsed.(type) {
	case *callsetup.Response:
		m.Body, err = p.unprotect(m.Body)
		t := p.transactions[transactionKey(m.Header)]
		p.recordSIP(m, data, t == nil && p.garbled || t != nil && t.message.Garbled)
		p.receiveResponse(t, m)
	case *callsetup.Request:
		p.takeUpload(m)
		m.Body, err = p.unprotect(m.Body)
		l := p.legOf(m.Header)
		p.recordSIP(m, data, l != nil && l.garbled)
		p.receiveRequest(m, back)
	default:
		p.record(p.target.SIP, p.socket.local, data, p.garbled)
	}
	if err != nil && !p.rekeyed {
		p.fail(ruleProtection, "%s cannot open a body: %v", p.name, err)
	}
}

// recordSIP notes a message from the target with its body in the clear.
func (p *party) recordSIP(m callsetup.Message, data []byte, excused bool) {
	if _, err := callsetup.ParseMessage(data); err == nil && p.csk != nil {
		if readable, err := m.MarshalBinary(); err == nil {
			data = readable
		}
	}
	p.record(p.target.SIP, p.socket.local, data, excused)
}

// receiveResponse takes one whose transaction may be unknown, and nil.
func (p *party) receiveResponse(t *transaction, res *callsetup.Response) {
	if t == nil {
		t = &transaction{message: generate.Message{Garbled: true}}
	}
	t.proceeding = true
	if !res.Final() {
		return
	}
	if t.final == nil {
		t.final = res
		p.stats.Statuses[res.Status]++
	}
	p.unsure = p.unsure || res.Success() && !t.message.Valid
	l := p.legOf(res.Header)
	switch method := methodOf(res.Header); {
	case method == callsetup.MethodBye && l != nil && (res.Success() || res.Status == 481):
		l.up = false
	case method == callsetup.MethodUpdate && l != nil && res.Success():
		l.connect(res.Body)
	case method != callsetup.MethodInvite:
	case res.Success():
		p.confirm(cmp.Or(l, t.leg), t, res)
	case t.request != nil:
		p.sendSibling(t, callsetup.MethodAck, res.Header.Get("To"))
	}
}

func (p *party) legOf(h callsetup.Header) *leg {
	if i := slices.IndexFunc(p.legs, func(l *leg) bool { return l.callID == h.Get("Call-ID") && l.callID != "" }); i >= 0 {
		return p.legs[i]
	}
	return nil
}

// confirm acknowledges a 2xx. Even one to a garbled INVITE makes a dialog, which must be ended later.
func (p *party) confirm(l *leg, t *transaction, res *callsetup.Response) {
	if l == nil || l.callID != "" && l.callID != res.Header.Get("Call-ID") {
		l = p.newLeg()
	}
	number, _, _ := strings.Cut(res.Header.Get("CSeq"), " ")
	if l.callID == "" {
		l.establish(res.Header, "From", "To")
		slices.Reverse(l.routes)
		l.garbled = t.message.Garbled
	}
	l.numbered(number)
	l.connect(res.Body)
	r := p.render(generate.InDialog("ACK", "ACK"), l)
	r.values["cseq"] = number
	data := r.frame(r.head(t.stream, l.routes), nil)
	p.record(p.socket.local, p.target.SIP, data, true)
	p.socket.write(data, t.stream)
}

// receiveRequest accepts whatever the target asks.
func (p *party) receiveRequest(req *callsetup.Request, back flow) {
	l, key := p.legOf(req.Header), transactionKey(req.Header)
	if req.Method == callsetup.MethodAck {
		if l != nil {
			l.acknowledged = true
		}
		return
	} else if reply := p.replies[key]; reply != nil {
		back(reply, false)
		return
	}
	to, _ := req.Header.Address("To")
	_, tagged := to.Params.Lookup("tag")
	if !tagged {
		req.Header.Set("To", req.Header.Get("To")+";tag="+strings.ToLower(rand.Text()[:8]))
	}
	m := generate.Message{Head: "SIP/2.0 200 OK\r\n", Valid: true}
	_, offered := req.Body.Find(sdp.ContentType)
	switch {
	case req.Method == callsetup.MethodInvite && !tagged:
		m, l = *cmp.Or(p.answer, new(generate.Answer(p.scene()))), p.newLeg()
		p.answer, p.unsure, p.garbled = nil, p.unsure || !m.Valid, p.garbled || m.Garbled
		l.establish(req.Header, "To", "From")
		l.connect(req.Body)
		l.mayTalk, l.garbled = l.mayTalk || !m.Valid, m.Garbled
	case l == nil && req.Method == callsetup.MethodInvite:
		m.Head = "SIP/2.0 481 Call/Transaction Does Not Exist\r\n"
	case l != nil && (req.Method == callsetup.MethodInvite || req.Method == callsetup.MethodUpdate && offered):
		m = generate.Answer(p.scene())
		l.connect(req.Body)
	case l != nil && req.Method == callsetup.MethodBye:
		l.up = false
	case req.Method == callsetup.MethodRegister || req.Method == callsetup.MethodPublish || req.Method == callsetup.MethodSubscribe:
		m.Head += "Expires: " + cmp.Or(req.Header.Get("Expires"), "3600") + "\r\nSIP-ETag: {new}\r\n" // a client's refresh
		if req.Method == callsetup.MethodRegister {
			m.Head += "Contact: " + req.Header.Get("Contact") + "\r\n"
		}
	}
	if l != nil && !l.controlTo.IsValid() && len(m.Parts) > 0 && m.Flaw == "" { // an answer has no more streams than its offer
		speech, _, _ := bytes.Cut(m.Parts[0].Data, []byte("m=application"))
		m.Parts = []generate.Part{{Type: sdp.ContentType, Data: speech}}
	}
	var copied callsetup.Header
	for _, f := range req.Header {
		if slices.Contains([]string{"via", "from", "to", "call-id", "cseq", "record-route"}, strings.ToLower(f.Name)) {
			copied = append(copied, f)
		}
	}
	r := p.render(m, l)
	head, body := r.head(false, copied), r.body()
	p.replies[key] = r.frame(head, r.wireBody(body))
	p.record(p.socket.local, p.target.SIP, r.frame(head, body), true)
	back(p.replies[key], m.Garbled)
}
