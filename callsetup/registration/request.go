package registration

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/icholy/digest"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

func (m *Machine) send(req *callsetup.Request, x exchange, err error) {
	if err != nil && m.state == Leaving {
		m.leave()
		return
	} else if err != nil {
		m.fail(err, 0)
		return
	}
	req.Header.Add("From", callsetup.Address{URI: m.cfg.PublicID}.String())
	m.lastID++
	m.pending = &x
	if !x.authorizes || !m.protected {
		m.emit(SendSIP{Output: callsetup.SendRequest{ID: m.lastID, Request: req}})
		return
	}
	x.upload = &Upload{plain: req, envelope: mikey.Envelope{From: m.cfg.User, To: m.cfg.Server, HideIdentities: m.cfg.HideIdentities}}
	if x.service != nil {
		x.upload.envelope.To = x.service.server
	}
	m.emit(x.upload)
}

// instance returns the device's ID as a +sip.instance (RFC 5626 4.1), if it can be one.
func (m *Machine) instance() string {
	id := cmp.Or(m.cfg.InstanceID, m.cfg.ClientID)
	if !strings.HasPrefix(id, "urn:") ||
		strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"\<>`, r) }) {
		return ""
	}
	return "<" + id + ">"
}

// sendRegister sends a REGISTER, with the access token if it authorizes (TS 24.379 7.2.1).
func (m *Machine) sendRegister(lifetime time.Duration, authorizes bool) {
	domain, _, _ := strings.Cut(m.cfg.PublicID[strings.LastIndexByte(m.cfg.PublicID, '@')+1:], ";")
	req := &callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:" + domain}
	offered := []callsetup.Service{callsetup.ServiceMCPTT}
	if len(m.services) > 1 {
		offered = append(offered, callsetup.ServiceMCData, callsetup.ServiceShortData)
	}
	contact := callsetup.Address{URI: m.cfg.Contact, Params: callsetup.FeatureTags(offered...)}
	if instance := m.instance(); instance != "" {
		contact.Params = append(contact.Params, callsetup.Field{Name: "+sip.instance", Value: `"` + instance + `"`})
	}
	req.Header.Add("To", callsetup.Address{URI: m.cfg.PublicID}.String())
	req.Header.Add("Contact", contact.String())
	req.Header.Add("Expires", authinfo.Seconds(lifetime))
	req.Header.Add("Supported", "path")
	if m.cfg.PrivateID != "" { // IMS wants the private identity before any challenge (TS 24.229 5.1.1.2.2)
		req.Header.Add("Authorization", (&digest.Credentials{Username: m.cfg.PrivateID, Realm: domain, URI: req.URI}).String())
	}
	var err error
	for _, s := range m.services {
		if authorizes {
			err = errors.Join(err, authinfo.Info{Token: m.token, ClientID: m.cfg.ClientID}.AddTo(&req.Body, s.icsi))
		}
	}
	m.send(req, exchange{authorizes: authorizes}, err)
}

// granted returns the lifetime of the client's own contact (RFC 3261 10.2.4).
func (m *Machine) granted(h callsetup.Header) time.Duration {
	lifetime, given := authinfo.ParseSeconds(h.Get("Expires"))
	if !given {
		lifetime = m.cfg.Lifetime
	}
	for _, value := range h.Values("Contact") {
		at, _ := callsetup.ParseAddress(value) // a bad one has no parameters
		left, given := authinfo.ParseSeconds(at.Params.Get("expires"))
		if given && (at.URI == m.cfg.Contact || m.instance() != "" && at.Params.Get("+sip.instance") == m.instance()) {
			return left
		} else if given { // it may be ours, as a proxy has rewritten it
			lifetime = min(lifetime, left)
		}
	}
	return lifetime
}

// sendPublish follows TS 24.379 7.2.1A to 7.2.3. Without the settings it refreshes or removes them.
func (m *Machine) sendPublish(s *service, lifetime time.Duration, withSettings bool) {
	req := &callsetup.Request{Method: callsetup.MethodPublish, URI: s.server}
	req.Header.Add("To", callsetup.Address{URI: s.server}.String())
	req.Header.Add("P-Preferred-Service", s.icsi.String())
	req.Header.Add("Event", authinfo.Event)
	req.Header.Add("Expires", authinfo.Seconds(lifetime))
	if s.tag != "" {
		req.Header.Add("SIP-If-Match", s.tag)
	}
	var err error
	if withSettings {
		info := authinfo.Info{User: s.user, ClientID: m.cfg.ClientID}
		if !s.authorised {
			info.User, info.Token = "", m.token
		}
		own := m.cfg.Settings
		own.ClientID, own.AnswerMode = m.cfg.ClientID, cmp.Or(own.AnswerMode, callsetup.AnswerAutomatic)
		// Both elements are always there (TS 24.379 7.2.2 step 6).
		own.UserProfileIndex = cmp.Or(own.UserProfileIndex, new(uint32(m.cfg.ProfileIndex)))
		own.Multiplexing = cmp.Or(own.Multiplexing, new(false))
		var data []byte
		data, err = (&callsetup.Settings{Clients: []callsetup.ClientSettings{own}}).Marshal()
		err = errors.Join(err, info.AddTo(&req.Body, s.icsi))
		req.Body.Add(callsetup.SettingsContentType, data)
	}
	m.send(req, exchange{service: s, authorizes: !s.authorised, version: m.version}, err)
}
