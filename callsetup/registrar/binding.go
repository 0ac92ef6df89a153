package registrar

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

type service uint8

const (
	voiceService service = iota
	dataService
)

func (s service) icsi() callsetup.Service {
	if s == dataService {
		return callsetup.ServiceMCData
	}
	return callsetup.ServiceMCPTT
}

func serviceOf(icsi callsetup.Service) service {
	if strings.HasPrefix(string(icsi), string(callsetup.ServiceMCData)) {
		return dataService
	}
	return voiceService
}

// A Binding is a client that is authorised for MCPTT, MCData or both. It stays the same
// value for as long as the client stays.
type Binding struct {
	client directory.Client
	dataID string
	reg    *registration
	callID string // of the client's own REGISTER when it came, if that is known
	// instance is what the device has registered with an IMS core, if that is known.
	instance string
	grants   [2]grant
	login    *Login
}

// A grant is a binding's state in one service.
type grant struct {
	active   bool
	key      *clientKey // nil in the clear; the services may share one
	settings *callsetup.ClientSettings
	tag      string
	lapses   time.Time
}

// Client returns the user's MCPTT ID, whatever the service, and the client ID.
func (b *Binding) Client() directory.Client { return b.client }

// PublicID returns the SIP identity that the client is bound to.
func (b *Binding) PublicID() string { return b.reg.publicID }

// Serves reports whether the client is authorised for a service.
func (b *Binding) Serves(s callsetup.Service) bool { return b.grants[serviceOf(s)].active }

// Settings returns what the client has published for a service, or nil.
func (b *Binding) Settings(s callsetup.Service) *callsetup.ClientSettings {
	return b.grants[serviceOf(s)].settings
}

// Address directs a request outside a dialog at the client.
func (b *Binding) Address(req *callsetup.Request) {
	req.URI = b.reg.uriFor(serviceOf(req.Header.Service()))
	b.singleOut(&req.Header)
	req.Header.Set("To", callsetup.Address{URI: b.reg.publicID}.String())
	for _, hop := range b.reg.path {
		req.Header.Add("Route", hop)
	}
}

// Protection returns how a body to or from the client is protected, or nil in the clear.
// The body matters only if the client has a CSK for each service; nil stands for MCPTT.
func (b *Binding) Protection(body callsetup.Body) *callsetup.Protection {
	g := &b.grants[voiceService]
	if data := &b.grants[dataService]; data.active && (!g.active || data.key != g.key && isData(body)) {
		g = data
	}
	if g.key == nil {
		return nil
	}
	return g.key.protection
}

func isData(body callsetup.Body) bool {
	_, voice := body.Find(mcpttinfo.ContentType)
	return !voice && slices.ContainsFunc(body, func(p callsetup.Part) bool {
		return isDataPart(p) || bytes.Contains(p.Data, []byte("urn:3gpp:ns:mcdata"))
	})
}

func isDataPart(p callsetup.Part) bool {
	return strings.Contains(strings.ToLower(p.ContentType), "vnd.3gpp.mcdata")
}

func (b *Binding) id(s service) string {
	if s == dataService {
		return b.dataID
	}
	return b.client.User
}

// makeRoom refuses a client that is revoked, and applies the limit on a user's clients (TS 24.282 7.3.2 step 2A). reg may be nil.
func (r *Function) makeRoom(reg *registration, c contact, a *approval) *callsetup.Response {
	a.clientID = cmp.Or(a.clientID, c.instance, c.uri)
	if refusal := r.admission(directory.Client{User: a.user.ID, ID: a.clientID}, a.login); refusal != nil {
		return refusal
	}
	others := slices.DeleteFunc(slices.Clone(r.byUser[a.user.ID]), func(b *Binding) bool {
		return b.client.ID == a.clientID || b.reg == reg && !reg.viaCore
	})
	if len(others) < r.cfg.MaxClientsPerUser {
		return nil
	}
	quietest := slices.MinFunc(others, func(a, b *Binding) int { return a.reg.heard.Compare(b.reg.heard) })
	switch {
	case r.now.Sub(quietest.reg.heard) >= abandoned:
		r.releaseAll(quietest)
		return nil
	case a.services[0] == dataService:
		return r.refusal(486, callsetup.WarningTooManyDataAuthorizations)
	}
	return r.refusal(486, callsetup.WarningTooManyAuthorizations)
}

// bind authorises a client, given the Call-ID of its own REGISTER if that is known. It
// returns the outputs that must follow the response.
func (r *Function) bind(reg *registration, a *approval, callID string) (b *Binding, outputs []Output) {
	client := directory.Client{User: a.user.ID, ID: a.clientID}
	b = r.binding(client)
	if b != nil && (b.reg != reg || b.callID != callID && b.callID != "" && callID != "") {
		r.releaseAll(b) // the client has started again, and knows nothing of its calls
		b = nil
	}
	for _, other := range slices.Clone(reg.bindings) {
		switch {
		case other == b || reg.viaCore:
		case other.client.User != client.User: // a device has one user at a time
			r.releaseAll(other)
		default:
			for _, s := range a.services {
				r.release(other, s)
			}
		}
	}
	if b == nil {
		b = &Binding{client: client, reg: reg}
		reg.bindings, r.byUser[client.User] = append(reg.bindings, b), append(r.byUser[client.User], b)
		r.emit(Located{b})
	}
	b.dataID, b.callID = a.user.DataID, cmp.Or(callID, b.callID)
	if reg.viaCore {
		b.instance = cmp.Or(a.instance, b.instance)
	}
	r.setLogin(b, a.login)
	r.uploadCSK(b, a)
	for _, s := range a.services {
		if !b.grants[s].active {
			b.grants[s].active = true
			outputs = append(outputs, Authorized{b, s.icsi()})
		}
	}
	r.emit(Rekeyed{b})
	return b, outputs
}

func (r *Function) binding(c directory.Client) *Binding {
	for _, b := range r.byUser[c.User] {
		if b.client == c {
			return b
		}
	}
	return nil
}

// withDevices tells a client that its user has others (TS 24.282 7.3.2 step 6).
func (r *Function) withDevices(res *callsetup.Response, b *Binding, services []service) *callsetup.Response {
	var body callsetup.Body
	for _, s := range services {
		if slices.ContainsFunc(r.byUser[b.client.User], func(o *Binding) bool { return o != b && o.grants[s].active }) {
			_ = authinfo.Info{MultipleDevices: new(true)}.AddTo(&body, s.icsi()) // a constant encodes
		}
	}
	res.Body, _ = b.Protection(body).Protect(r.cfg.Rand, body) // the client is in, with or without the hint
	return res
}

func (r *Function) releaseAll(b *Binding) {
	r.release(b, dataService)
	r.release(b, voiceService)
}

// release leaves the key, which still protects the goodbyes in the client's dialogs.
func (r *Function) release(b *Binding, s service) {
	if !b.grants[s].active {
		return
	}
	b.grants[s] = grant{key: b.grants[s].key}
	if !b.grants[voiceService].active && !b.grants[dataService].active {
		b.grants[voiceService].key = cmp.Or(b.grants[voiceService].key, b.grants[dataService].key)
		b.reg.bindings = slices.DeleteFunc(b.reg.bindings, func(o *Binding) bool { return o == b })
		remove(r.byUser, b.client.User, b)
	}
	r.emit(Released{b, s.icsi()})
}

// ageing reports whether age has anything to do.
func (r *Function) ageing(b *Binding) bool {
	due := func(g grant) bool { return r.due(g.lapses) || g.key != nil && r.due(g.key.retires) }
	return r.due(b.lastMoment()) || slices.ContainsFunc(b.grants[:], due)
}

func (r *Function) age(b *Binding) {
	if r.due(b.lastMoment()) {
		r.releaseAll(b)
		return
	}
	for s := range b.grants {
		g := &b.grants[s]
		if r.due(g.lapses) {
			g.settings, g.tag, g.lapses = nil, "", time.Time{}
			r.emit(SettingsChanged{b, service(s).icsi()})
		}
		if g.key != nil && r.due(g.key.retires) {
			g.key.retire()
		}
	}
}
