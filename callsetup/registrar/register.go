package registrar

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

const (
	minExpires = time.Minute
	maxExpires = time.Hour
	// maxText bounds what is kept of a contact: its URIs, Call-ID and Path together.
	maxText = 2048
	// abandoned is the silence after which a client gives way to a new one, at a limit.
	abandoned = 2 * time.Minute
)

// A contact is what a REGISTER says of where an identity is.
type contact struct {
	publicID, uri, instance, callID string
	sentBy                          string // of the top Via
	path                            []string
	offers                          [2]bool  // the services that uri has feature tags for
	others                          []listed // the REGISTER's further contacts
	origin                          Origin
	// exclusive means that only the REGISTER's own connection speaks for it.
	exclusive bool
	// viaCore means that an IMS core holds the real contacts, perhaps of several devices.
	viaCore bool
}

type registration struct {
	contact
	expires, heard time.Time
	// implied is set if the core has told of the identity only by asserting it in a PUBLISH.
	implied  bool
	bindings []*Binding
}

// A parsedRegister is a REGISTER that has been read.
type parsedRegister struct {
	contact
	lifetime time.Duration
	proven   bool // by a challenge, or by the core
	// associations are those that the REGISTER establishes, if any.
	associations *SetAssociations
}

func identityIn(h callsetup.Header, name string) string {
	a, _ := h.Address(name) // none is nobody's
	return identity(a.URI)
}

func sentBy(h callsetup.Header) string {
	via, _ := callsetup.SplitParams(h.Get("Via"))
	return via[strings.LastIndexAny(via, " \t")+1:]
}

// readRegister copies what it keeps, so that a registration does not hold its request in memory.
func readRegister(h callsetup.Header, from Origin) (w parsedRegister, ok bool) {
	all, ok := readContacts(h)
	if !ok {
		return w, false
	}
	at := all[0]
	w.lifetime = at.lifetime
	w.contact = contact{
		publicID: strings.Clone(identityIn(h, "To")), uri: at.uri, instance: at.instance, offers: at.offers,
		callID: strings.Clone(h.Get("Call-ID")), sentBy: strings.Clone(sentBy(h)), origin: from,
	}
	size := len(w.publicID) + len(w.uri) + len(w.instance) + len(w.callID) + len(w.sentBy)
	for _, l := range all[1:] {
		w.others, size = append(w.others, l), size+len(l.uri)+len(l.instance)+48
	}
	for _, hop := range h.Values("Path") {
		w.path, size = append(w.path, strings.Clone(hop)), size+len(hop)+16
	}
	// A client on UDP sends a large REGISTER by TCP, and what follows by UDP again.
	direct := len(h.Values("Via")) == 1 && from.Connection != 0
	w.exclusive = direct && (from.TLS || strings.Contains(strings.ToLower(at.uri), ";transport=tcp"))
	return w, w.publicID != "" && size <= maxText && (w.uri != "*" || w.lifetime == 0)
}

func (r *Function) register(req *callsetup.Request, from Origin) {
	w, ok := readRegister(req.Header, from)
	switch {
	case !ok:
		r.refuse(400, 0, "To or Contact is missing, malformed or too long, or Contact is * with an expiry time")
		return
	case from.Peer && identityIn(req.Header, "From") != w.publicID:
		r.registerThirdParty(w, req.Body)
		return
	case r.cfg.ThirdPartyOnly:
		r.refuse(403, 0, "only an IMS core may register users here")
		return
	case r.cfg.SubscribersOnly && r.subscribers[w.publicID] == nil:
		r.refuse(403, 0, "only subscribers may register here, and To names none")
		return
	case w.lifetime != 0 && w.lifetime < minExpires:
		res := r.failure(423, 0, "the expiry time is below "+authinfo.Seconds(minExpires)+" seconds")
		res.Header.Add("Min-Expires", authinfo.Seconds(minExpires))
		r.respond(res)
		return
	}
	w.lifetime = min(w.lifetime, maxExpires)
	s := r.subscribers[w.publicID]
	agreed, refusal := r.agree(s, req.Header, from)
	w.proven = s != nil
	if w.proven && refusal == nil {
		w.associations, refusal = r.authenticate(attempt{s, from, agreed}, req.Header)
	}
	if refusal != nil {
		r.respond(refusal)
		return
	}
	switch own := r.find(w.contact); {
	case hasToken(req.Body):
		r.emit(Check{&Claim{request: req, register: &w, publicID: w.publicID, held: heldKey(own)}})
	case w.proven, own != nil && own.callID == w.callID && own.reachedBy(w.sentBy, from):
		r.registered(w, nil)
	default:
		r.respond(r.unauthorised("the REGISTER has no access token, is not a subscriber's, and refreshes no registration"))
	}
}

// registerThirdParty follows TS 24.229 5.7.1.1. The client's own REGISTER is in the body.
func (r *Function) registerThirdParty(w parsedRegister, body callsetup.Body) {
	w.proven, w.viaCore, w.exclusive = true, true, false
	// A core may send each with a new Call-ID, so only the client's own can show a restart.
	w.uri, w.instance, w.callID, w.path, w.others = w.publicID, "", "", nil, nil
	for _, part := range body {
		if !part.Is("message/sip") || w.lifetime == 0 {
			continue
		}
		message, err := callsetup.ParseMessage(part.Data)
		if inner, ok := message.(*callsetup.Request); ok && err == nil && hasToken(inner.Body) {
			if callID := inner.Header.Get("Call-ID"); len(callID) < maxText {
				w.callID = strings.Clone(callID)
			}
			r.emit(Check{&Claim{request: inner, register: &w, publicID: w.publicID, held: heldKey(r.find(w.contact))}})
			return
		}
	}
	r.registered(w, nil)
}

// find returns the registration that c would replace, or nil.
func (r *Function) find(c contact) *registration {
	for _, reg := range r.byPublicID[c.publicID] {
		sameDevice := c.instance != "" && reg.instance == c.instance
		sameSocket := reg.uri == c.uri && (reg.origin.Addr == c.origin.Addr || reg.instance == c.instance)
		if reg.viaCore == c.viaCore && (sameDevice || sameSocket) {
			return reg
		}
	}
	for _, reg := range r.byPublicID[c.publicID] {
		if reg.callID == c.callID && c.drops(reg.uri) { // the device trades its contact for another
			return reg
		}
	}
	return nil
}

// reachedBy reports whether a request came the way that the REGISTER did. Behind NAT a
// client's UDP and TCP have different ports, and only its Via is the same.
func (c *contact) reachedBy(sentBy string, from Origin) bool {
	if from.Connection != 0 && from.Connection == c.origin.Connection {
		return true
	}
	crossed := (from.Connection == 0) != (c.origin.Connection == 0)
	return !c.exclusive && from.IP == c.origin.IP && (from.Addr == c.origin.Addr || crossed && sentBy == c.sentBy)
}

// registered carries out a REGISTER that is allowed, with the authorisation in it, if any.
func (r *Function) registered(w parsedRegister, a *approval) {
	own, leaves := r.find(w.contact), w.uri != "" && w.lifetime == 0
	for _, reg := range slices.Clone(r.byPublicID[w.publicID]) {
		if w.uri == "*" || reg == own && leaves || reg != own && w.drops(reg.uri) {
			r.deregister(reg)
		}
	}
	if w.uri == "" || leaves {
		r.respond(r.contacts(w))
		return
	}
	if r.restsOnToken(&w, own, a) {
		r.respond(r.unauthorised(tokenExpired))
		return
	}
	if s := r.subscribers[w.publicID]; a == nil && s != nil && s.User != "" && !w.viaCore {
		if own == nil || len(own.bindings) == 0 || own.callID != w.callID {
			a = r.approveSubscriber(s)
			if a == nil {
				r.respond(r.unauthorised("the subscriber's user is unknown or disabled"))
				return
			}
		}
	}
	reg, refusal := r.admit(w, a)
	if refusal != nil {
		r.respond(refusal)
		return
	}
	reg.implied = false
	if set := w.associations; set != nil {
		set.Lifetime = w.lifetime + associationMargin
		r.emit(*set)
	}
	res := r.contacts(w)
	if a == nil {
		r.respond(res)
		return
	}
	b, outputs := r.bind(reg, a, w.callID)
	r.respond(r.withDevices(res, b, a.services))
	r.out = append(r.out, outputs...)
}

// admit makes or renews a registration, if there is room for it and for the client.
func (r *Function) admit(w parsedRegister, a *approval) (*registration, *callsetup.Response) {
	reg := r.find(w.contact)
	if a != nil {
		refusal := r.makeRoom(reg, w.contact, a)
		if refusal != nil {
			return nil, refusal
		}
	}
	if reg == nil {
		if all := r.byPublicID[w.publicID]; len(all) >= r.cfg.MaxClientsPerUser {
			quietest := slices.MinFunc(all, func(a, b *registration) int { return a.heard.Compare(b.heard) })
			if len(quietest.bindings) > 0 && r.now.Sub(quietest.heard) < abandoned {
				return nil, r.refusal(486, callsetup.WarningTooManyAuthorizations)
			}
			r.deregister(quietest)
		}
		if r.count >= r.cfg.MaxRegistrations {
			return nil, r.retryAfter(time.Minute, "the server has its limit of registrations")
		}
		reg = &registration{}
		r.byPublicID[w.publicID] = append(r.byPublicID[w.publicID], reg)
		r.count++
	}
	if reg.instance != w.instance { // another device has taken the address
		r.vacate(reg)
	}
	r.logOff(reg, &w.contact, a)
	reg.contact = w.contact
	r.extend(reg, w.lifetime)
	r.follow(reg, w.origin)
	return reg, nil
}

func (r *Function) extend(reg *registration, lifetime time.Duration) {
	reg.heard, reg.expires = r.now, r.now.Add(lifetime)
	r.wakeAt(reg.expires)
}

// contacts returns the 200 that lists an identity's registrations (RFC 3261 10.3).
func (r *Function) contacts(w parsedRegister) *callsetup.Response {
	res := &callsetup.Response{Status: 200}
	for _, hop := range w.path { // the 200 repeats the Path (RFC 3327 5.3)
		res.Header.Add("Path", hop)
	}
	for _, reg := range r.byPublicID[w.publicID] {
		left := authinfo.Seconds(max(reg.expires.Sub(r.now), 0))
		if reg.viaCore {
			res.Header.Set("Expires", left)
			continue
		}
		for i, l := range append([]listed{{uri: reg.uri, instance: reg.instance}}, reg.others...) {
			at := callsetup.Address{URI: l.uri, Params: callsetup.Params{{Name: "expires", Value: left}}}
			if quotable(l.instance) {
				at.Params = append(at.Params, callsetup.Field{Name: "+sip.instance", Value: `"<` + l.instance + `>"`})
			}
			if i == 0 || l.lifetime > 0 {
				res.Header.Add("Contact", at.String())
			}
		}
	}
	res.Header.Add("P-Associated-URI", callsetup.Address{URI: w.publicID}.String())
	return res
}

func (r *Function) vacate(reg *registration) {
	for _, b := range slices.Clone(reg.bindings) {
		r.releaseAll(b)
	}
}

func (r *Function) deregister(reg *registration) {
	r.vacate(reg)
	remove(r.byPublicID, reg.publicID, reg)
	r.count--
}

func remove[T comparable](index map[string][]T, key string, item T) {
	index[key] = slices.DeleteFunc(index[key], func(o T) bool { return o == item })
	if len(index[key]) == 0 {
		delete(index, key)
	}
}
