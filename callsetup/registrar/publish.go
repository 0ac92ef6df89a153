package registrar

import (
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A publication is a PUBLISH of service settings that has been read.
type publication struct {
	match    string
	lifetime time.Duration
	settings *callsetup.Settings // nil if it only refreshes
}

func readPublish(h callsetup.Header, body callsetup.Body) (p publication, err error) {
	var given bool
	p.lifetime, given = authinfo.ParseSeconds(h.Get("Expires"))
	if !given {
		p.lifetime = maxExpires
	}
	p.match = strings.TrimSpace(h.Get("SIP-If-Match"))
	if part, found := body.Find(callsetup.SettingsContentType); found {
		p.settings, err = callsetup.ParseSettings(part.Data)
	}
	return p, err
}

const badSettings = "poc-settings or a header of the PUBLISH cannot be read"

// publish takes service settings, with or without an access token (TS 24.282 7.3.3 to 7.3.5).
func (r *Function) publish(req *callsetup.Request, from Origin) {
	if event, _ := callsetup.SplitParams(req.Header.Get("Event")); !strings.EqualFold(event, authinfo.Event) {
		r.refuse(489, 0, "a registrar takes only the event "+authinfo.Event)
		return
	}
	if lifetime, given := authinfo.ParseSeconds(req.Header.Get("Expires")); hasToken(req.Body) && (lifetime > 0 || !given) {
		if w, reg := r.publisher(req.Header, from); w.publicID == "" {
			r.respond(r.unauthorised("the sender is not registered"))
		} else {
			r.emit(Check{&Claim{request: req, from: from, publicID: w.publicID, held: heldKey(reg)}})
		}
		return
	}
	b, refusal := r.Identify(r.now, req, from)
	if refusal != nil {
		r.respond(refusal)
		return
	}
	body, err := b.Protection(req.Body).Unprotect(req.Body)
	if err != nil {
		r.respond(r.refusalFor(err))
		return
	}
	s := r.servicesOf(req)[0]
	info, infoErr := authinfo.Read(body, s.icsi())
	switch p, err := readPublish(req.Header, body); {
	case err != nil:
		r.refuse(400, 0, badSettings)
	case infoErr != nil:
		r.refuse(400, 0, "mcptt-info or mcdata-info cannot be read")
	case p.settings == nil && p.match == "" && p.lifetime > 0:
		r.refuse(400, 0, "the PUBLISH has neither poc-settings nor SIP-If-Match")
	case info.User != "" && info.ClientID != "" && halfEncrypted(req.Body, s):
		r.refuse(403, callsetup.WarningDecryption, "only one of the user and the client ID is encrypted")
	case info.User != "" && identity(info.User) != identity(b.id(s)):
		r.refuse(404, callsetup.WarningUnknownUser, "the body names another user than the sender")
	case p.match != "" && p.match != b.grants[s].tag:
		r.refuse(412, 0, "SIP-If-Match does not name the client's latest settings")
	case p.lifetime == 0:
		r.respond(&callsetup.Response{Status: 200, Header: callsetup.Header{{Name: "Expires", Value: "0"}}})
		r.release(b, s)
	case r.expired(b):
		r.respond(r.unauthorised(tokenExpired))
	default:
		if p.match != "" && !b.reg.viaCore && b.reg.origin != from {
			r.follow(b.reg, from)
		}
		res, outputs := r.published(b, s, p)
		r.respond(res)
		r.out = append(r.out, outputs...)
	}
}

// halfEncrypted reports that only one of the user and the client ID is encrypted (TS 24.379 7.3.1A).
func halfEncrypted(sealed callsetup.Body, s service) bool {
	outer, _ := authinfo.Read(sealed, s.icsi()) // it may be encrypted
	return (outer.User == xmlext.EncryptedText) != (outer.ClientID == xmlext.EncryptedText)
}

// follow moves a registration to the way that its refreshes come, which their entity tag
// proves. A client on UDP keeps open only that, and not the connection of a large REGISTER.
func (r *Function) follow(reg *registration, from Origin) {
	reg.origin = from
	for _, b := range reg.bindings {
		r.emit(Located{b})
	}
}

// publisher returns the registration that a PUBLISH comes from or, if there is none but
// a core vouches for the sender, a request to make one.
func (r *Function) publisher(h callsetup.Header, from Origin) (parsedRegister, *registration) {
	if found := r.senders(r.now, h, from); len(found) > 0 {
		reg := slices.MaxFunc(found, func(a, b *registration) int { return a.heard.Compare(b.heard) })
		return parsedRegister{contact: reg.contact}, reg
	}
	if ids := asserted(h, from); len(ids) > 0 {
		id := strings.Clone(ids[0])
		return parsedRegister{contact: contact{publicID: id, uri: id, origin: from, viaCore: true}, lifetime: maxExpires}, nil
	}
	return parsedRegister{}, nil
}

func (r *Function) authorisedByPublish(c *Claim, a *approval) {
	p, err := readPublish(c.request.Header, c.body)
	w, reg := r.publisher(c.request.Header, c.from)
	var refusal *callsetup.Response
	switch {
	case err != nil:
		refusal = r.failure(400, 0, badSettings)
	case w.publicID == "": // it has deregistered meanwhile
		refusal = r.unauthorised("the sender is not registered")
	case reg != nil:
		refusal = r.makeRoom(reg, reg.contact, a)
	default:
		reg, refusal = r.admit(w, a)
		if refusal == nil {
			reg.implied = true
		}
	}
	if refusal != nil {
		r.respond(refusal)
		return
	}
	reg.heard = r.now
	callID := reg.callID
	if reg.viaCore { // it may be another device's
		callID = ""
	}
	b, outputs := r.bind(reg, a, callID)
	res, changed := r.published(b, a.services[0], p)
	r.respond(r.withDevices(res, b, a.services))
	r.out = slices.Concat(r.out, outputs, changed)
}

// published keeps the settings (RFC 3903 6), and returns what must follow the response.
func (r *Function) published(b *Binding, s service, p publication) (_ *callsetup.Response, outputs []Output) {
	if b.reg.implied { // nothing else will tell that the client has gone
		p.lifetime = min(p.lifetime, maxExpires)
		r.extend(b.reg, maxExpires)
	}
	g := &b.grants[s]
	g.tag, g.lapses = base64.RawURLEncoding.EncodeToString(r.stamp(nil, "tag")[8:20]), r.now.Add(p.lifetime)
	r.wakeAt(g.lapses)
	if p.settings != nil {
		g.settings, outputs = ownSettings(p.settings, b.client.ID), []Output{SettingsChanged{b, s.icsi()}}
	}
	return &callsetup.Response{Status: 200, Header: callsetup.Header{
		{Name: "SIP-ETag", Value: g.tag}, {Name: "Expires", Value: authinfo.Seconds(p.lifetime)},
	}}, outputs
}

// ownSettings keeps only what is known and small, and only for the client itself.
func ownSettings(all *callsetup.Settings, clientID string) *callsetup.ClientSettings {
	own := &callsetup.ClientSettings{ClientID: clientID}
	if len(all.Clients) > 0 {
		given := all.Clients[max(0, slices.IndexFunc(all.Clients, func(c callsetup.ClientSettings) bool { return c.ClientID == clientID }))]
		own.UserProfileIndex, own.Multiplexing = given.UserProfileIndex, given.Multiplexing
		for _, mode := range []callsetup.AnswerMode{callsetup.AnswerAutomatic, callsetup.AnswerManual} {
			if given.AnswerMode == mode {
				own.AnswerMode = mode
			}
		}
	}
	return own
}
