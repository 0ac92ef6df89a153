package call

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	service         = callsetup.ServiceMCPTT
	sessionInterval = "1800" // seconds (TS 36.579-1)
)

func (m *Machine) contact() string {
	return callsetup.Address{URI: m.cfg.Contact, Params: callsetup.FeatureTags(service)}.String()
}

// newRequest has what every request of the service has. An empty URI is the dialog's.
func (m *Machine) newRequest(method callsetup.Method, uri string) *callsetup.Request {
	req := &callsetup.Request{Method: method, URI: uri, Header: service.AcceptContact()}
	req.Header.Add("P-Preferred-Service", service.String())
	if m.cfg.PublicID != "" {
		req.Header.Add("P-Preferred-Identity", callsetup.Address{URI: m.cfg.PublicID}.String())
	}
	return req
}

// invite leaves the session timer of a re-INVITE to the SIP stack, which knows what
// was agreed.
func (m *Machine) invite(uri string) *callsetup.Request {
	req := m.newRequest(callsetup.MethodInvite, uri)
	req.Header.Add("Contact", m.contact())
	req.Header.Add("Supported", "timer")
	req.Header.Add("Recv-Info", infoPackage)
	if uri != "" {
		req.Header.Add("Session-Expires", sessionInterval)
	}
	return req
}

// refer is a REFER about the session, sent outside its dialog.
func (s *session) refer() *callsetup.Request {
	req := s.m.newRequest(callsetup.MethodRefer, s.uri)
	req.Header.Add("Contact", s.m.contact())
	req.Header.Add("Refer-Sub", "false")
	req.Header.Add("Supported", "norefersub")
	// RFC 4538 7 names the tags as the recipient sees them.
	req.Header.Add("Target-Dialog", s.dialog.callID+";local-tag="+s.dialog.theirTag+";remote-tag="+s.dialog.ourTag)
	return req
}

// request returns the INVITE or REFER that starts a call of any kind.
func (c *call) request(o Options, asked emergency.Send) (*callsetup.Request, error) {
	m, s := c.m, c.s
	// A group call in a pre-established session needs an offer only to ask for the floor.
	var offer *sdp.Description
	if !s.preEstablished || o.Talk || !o.Kind.IsGroup() {
		offer = s.offer(c, o.Talk)
	}
	body, err := c.bodies(offer, asked, o.Talk && o.Kind != ListenRemote)
	if err != nil {
		return nil, err
	}
	var req *callsetup.Request
	switch {
	case s.preEstablished && o.Kind == AdHoc && len(o.Users) == 0:
		req, err = c.adHocRefer(o, body)
	case s.preEstablished:
		req, err = c.referRequest(o, body)
	default:
		req = m.invite(cmp.Or(o.Rejoin, m.cfg.Server))
		req.Header, req.Body = slices.Concat(req.Header, o.answerMode(), c.attempt.header()), body
		err = addRecipients(&req.Body, o.Users...)
	}
	m.addPriority(&req.Header, asked)
	return req, err
}

// referRequest wraps what would be an INVITE in a list of its targets (TS 24.379
// 10.1.2.2.2.1, 11.1.1.2.2.1).
func (c *call) referRequest(o Options, body callsetup.Body) (*callsetup.Request, error) {
	req, header, targets := c.s.refer(), append(o.answerMode(), c.attempt.header()...), o.Users
	if o.Kind.IsGroup() {
		header = append(service.AcceptContact(), header...)
	}
	if len(targets) == 0 {
		targets = []string{o.Group}
	} else {
		req.Header.Add("Require", "multiple-refer")
	}
	entries := make([]string, len(targets))
	for i, target := range targets {
		var err error
		entries[i], err = (callsetup.Referral{URI: target, Header: header, Body: body}).EntryURI()
		if err != nil {
			return req, err
		}
	}
	list, err := callsetup.RecipientList(entries...)
	list.ContentID = c.m.token(16) + "@mcptt.invalid"
	req.Header.Add("Refer-To", callsetup.Address{URI: "cid:" + list.ContentID}.String())
	req.Body = callsetup.Body{list}
	return req, err
}

// answerMode is RFC 5373. A chat call invites nobody, and the server has all who are
// called first-to-answer ring.
func (o Options) answerMode() callsetup.Header {
	switch {
	case o.Kind == Chat, o.Kind == FirstToAnswer, o.Kind == AdHoc:
		return nil
	case o.Kind.ambient(), o.Commencement == Forced:
		return callsetup.Header{{Name: "Priv-Answer-Mode", Value: "Auto;require"}}
	case o.Commencement == Manual:
		return callsetup.Header{{Name: "Answer-Mode", Value: "Manual"}}
	}
	return callsetup.Header{{Name: "Answer-Mode", Value: "Auto"}}
}

func (m *Machine) addPriority(h *callsetup.Header, asked emergency.Send) {
	if asked.Priority != nil {
		h.Add("Resource-Priority", m.profile.Priorities.at(*asked.Priority).String())
	}
}

// bodies returns those of a request that starts or changes the call. The offer may be nil.
func (c *call) bodies(offer *sdp.Description, asked emergency.Send, talk bool) (callsetup.Body, error) {
	m := c.m
	info := &mcpttinfo.Info{}
	c.info.Kind.describe(info)
	indicate(info, asked.Indications)
	if !c.info.Incoming {
		info.FunctionalAlias = c.info.Alias
	}
	switch {
	case c.state != calling:
	case c.options.ToAlias:
		info.CallToFunctionalAlias = new(true)
	default:
		info.CalledFunctionalAlias = c.info.CalledAlias
	}
	c.describeRedirection(info)
	if c.state == calling && c.requestedBy != nil {
		info.RemoteCallRequest = new(true)
	}
	if c.info.Kind.IsGroup() {
		info.RequestURI, info.ClientID, info.AssociatedGroupID = c.info.Group, m.cfg.ClientID, m.groups[c.info.Group].Associated
	}
	if c.info.Kind == AdHoc {
		c.describeAdHoc(info)
	}
	if c.info.Broadcast {
		info.Broadcast = new(true)
	}
	var body callsetup.Body
	if err := cmp.Or(addSDP(&body, offer), addInfo(&body, info)); err != nil {
		return nil, err
	}
	if asked.Locate || talk && m.profile.LocationWhenTalking {
		m.addLocation(&body, asked.Locate)
	}
	return body, nil
}

// message returns a MESSAGE for a user or, with none, for the server.
func (m *Machine) message(info *mcpttinfo.Info, user string, locate bool) (*callsetup.Request, error) {
	req := m.newRequest(callsetup.MethodMessage, m.cfg.Server)
	err := addInfo(&req.Body, info)
	if user != "" {
		err = cmp.Or(err, addRecipients(&req.Body, user))
	}
	if locate {
		m.addLocation(&req.Body, true)
	}
	return req, err
}

// provisional is 6.2.3.2.1 for a private call and 6.2.3.2.2 for a group call.
func (m *Machine) provisional(kind Kind) *callsetup.Response {
	res := &callsetup.Response{Status: 183, Header: callsetup.Header{{Name: "Contact", Value: m.contact()}}}
	if !kind.IsGroup() {
		res.Status = 180
		res.Header.Add("Require", "timer")
	}
	return res
}

// ok is 6.2.3.1.1. The SIP stack bends the session timer to what the request allows.
func (m *Machine) ok(in *invitation) *callsetup.Response {
	res := &callsetup.Response{Status: 200, Header: callsetup.Header{{Name: "Contact", Value: m.contact()}}}
	res.Body.Add(sdp.ContentType, in.answer)
	if in.req.Method == callsetup.MethodInvite {
		res.Header.Add("Session-Expires", sessionInterval+";refresher=uas")
	}
	if in.hasInfo {
		res.Header.Add("Recv-Info", infoPackage)
		_ = addInfo(&res.Body, &mcpttinfo.Info{CalledPartyID: m.cfg.User, ReplacesHeader: in.replacesValue}) // the ID was checked
	}
	return res
}

// refuse answers a request with an error and one of the standard's warnings.
func (m *Machine) refuse(to ID, status int, warning callsetup.WarningCode) {
	m.warn(to, status, callsetup.Warning{Code: warning}, nil)
}

const unreadableBody = "a body of the request cannot be read"

// fail is refuse for a cause that the standard has no warning for.
func (m *Machine) fail(to ID, status int, cause string, more ...callsetup.Field) {
	m.warn(to, status, callsetup.Warning{Text: cause}, more)
}

func (m *Machine) warn(to ID, status int, w callsetup.Warning, h callsetup.Header) {
	w.Host = hostOf(m.cfg.Contact)
	h.Add("Warning", w.String())
	m.emit(SendResponse{to, &callsetup.Response{Status: status, Header: h}})
}

func hostOf(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	rest, _, _ = strings.Cut(rest, ";")
	if parsed, err := url.Parse("//" + rest); err == nil {
		return parsed.Host
	}
	return ""
}

func addSDP(body *callsetup.Body, d *sdp.Description) error {
	if d == nil {
		return nil
	}
	data, err := d.Marshal()
	body.Add(sdp.ContentType, data)
	return err
}

func addInfo(body *callsetup.Body, info *mcpttinfo.Info) error {
	data, err := info.Marshal()
	body.Add(mcpttinfo.ContentType, data)
	return err
}

func addRecipients(body *callsetup.Body, users ...string) error {
	if len(users) == 0 {
		return nil
	}
	list, err := callsetup.RecipientList(users...)
	*body = append(*body, list)
	return err
}

func (m *Machine) addLocation(body *callsetup.Body, emergency bool) {
	if m.cfg.Locate == nil {
		return
	}
	if report := m.cfg.Locate(emergency); report != nil {
		body.Add(location.ContentType, report)
	}
}

// infoOf returns an empty value for a body with no mcptt-info.
func infoOf(body callsetup.Body) (*mcpttinfo.Info, error) {
	part, ok := body.Find(mcpttinfo.ContentType)
	if !ok {
		return &mcpttinfo.Info{}, nil
	}
	info, err := mcpttinfo.Parse(part.Data)
	if err == nil && info.AdHocEmergency != nil && (info.SessionType == mcpttinfo.SessionAdHoc || info.SessionType == "") {
		info.Emergency = info.AdHocEmergency
	}
	return info, err
}

// sdpOf returns nil for a body with no SDP.
func sdpOf(body callsetup.Body) (*sdp.Description, error) {
	if part, ok := body.Find(sdp.ContentType); ok {
		return sdp.Parse(part.Data)
	}
	return nil, nil
}

func contactOf(h callsetup.Header) string {
	if contact, err := h.Address("Contact"); err == nil && !badURIs(contact.URI).present {
		return contact.URI
	}
	return ""
}

func tagOf(h callsetup.Header, name string) string {
	address, _ := h.Address(name)
	return address.Params.Get("tag")
}

// token returns random letters and digits.
func (m *Machine) token(length int) string {
	const alphabet = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	token := make([]byte, length)
	for i := range token {
		token[i] = alphabet[m.random.IntN(len(alphabet))]
	}
	return string(token)
}
