package registrar

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Identify returns the client that sent a request outside a dialog, given as it came,
// or else the response that refuses it.
func (r *Function) Identify(now time.Time, req *callsetup.Request, from Origin) (*Binding, *callsetup.Response) {
	var found []*Binding
	needs := r.servicesOf(req)
	for _, reg := range r.senders(now, req.Header, from) {
		for _, b := range reg.bindings {
			if !slices.ContainsFunc(needs, func(s service) bool { return !b.grants[s].active }) {
				found = append(found, b)
			}
		}
	}
	if len(found) == 0 {
		return nil, r.refusal(404, callsetup.WarningUnknownUser)
	}
	b := found[len(found)-1]
	if len(found) > 1 { // devices that share an identity, behind a core or a proxy
		b = slices.MaxFunc(found, func(a, b *Binding) int { return cmp.Compare(a.likeness(req), b.likeness(req)) })
	}
	b.reg.heard = now
	return b, nil
}

// Sender returns an authorised client that a request may be from, or nil for a stranger's.
// It is quick and changes nothing, which suits deciding what to serve first. Unlike
// [Function.Identify], it does not tell apart the devices that share an identity and a way in.
func (r *Function) Sender(now time.Time, h callsetup.Header, from Origin) *Binding {
	for _, reg := range r.senders(now, h, from) {
		if len(reg.bindings) > 0 {
			return reg.bindings[0]
		}
	}
	return nil
}

// likeness scores the signs in a request that it is this client's.
func (b *Binding) likeness(req *callsetup.Request) (score int) {
	protection := b.Protection(req.Body)
	body, err := protection.Unprotect(req.Body)
	if err != nil {
		return -1
	}
	tag := req.Header.Get("SIP-If-Match")
	at, _ := req.Header.Address("Contact")
	for _, sign := range []bool{
		protection != nil && slices.ContainsFunc(req.Body, isSignatures),
		tag != "" && (tag == b.grants[voiceService].tag || tag == b.grants[dataService].tag),
		at.URI == b.reg.uri,
		slices.ContainsFunc(body, func(p callsetup.Part) bool { return bytes.Contains(p.Data, []byte(b.client.ID)) }),
	} {
		if sign {
			score++
		}
	}
	return score
}

// servicesOf returns every service that a request touches. Documents are for either.
func (r *Function) servicesOf(req *callsetup.Request) []service {
	_, voice := req.Body.Find(mcpttinfo.ContentType)
	data := serviceOf(req.Header.Service()) == dataService || slices.ContainsFunc(req.Body, isDataPart) ||
		identity(req.URI) == identity(r.cfg.DataPSI) && r.cfg.DataPSI != r.cfg.PSI
	switch event, _ := callsetup.SplitParams(req.Header.Get("Event")); {
	case req.Method == callsetup.MethodSubscribe && strings.EqualFold(event, "xcap-diff"):
		return nil
	case data && voice:
		return []service{voiceService, dataService}
	case data:
		return []service{dataService}
	}
	return []service{voiceService}
}

// asserted returns the identities that an IMS core vouches for (RFC 3325).
func asserted(h callsetup.Header, from Origin) (ids []string) {
	for _, value := range h.Values("P-Asserted-Identity") {
		if a, err := callsetup.ParseAddress(value); err == nil && from.Peer && len(a.URI) < maxText && len(ids) < 2 {
			ids = append(ids, identity(a.URI))
		}
	}
	return ids
}

// senders returns the registrations that a request may speak for.
func (r *Function) senders(now time.Time, h callsetup.Header, from Origin) (found []*registration) {
	ids := asserted(h, from)
	vouched := len(ids) > 0
	if !vouched {
		id := identityIn(h, "From")
		if preferred := identityIn(h, "P-Preferred-Identity"); strings.HasSuffix(id, "@anonymous.invalid") {
			id = preferred
		} else if preferred != "" && preferred != id {
			return nil
		}
		ids = []string{id}
	}
	for _, id := range ids {
		for _, reg := range r.byPublicID[id] {
			if now.Before(reg.expires) && (vouched && reg.origin.Peer || !vouched && !reg.viaCore && reg.reachedBy(sentBy(h), from)) {
				found = append(found, reg)
			}
		}
	}
	return found
}
