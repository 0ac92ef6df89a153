package registrar

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

// A listed is one value of a REGISTER's Contact.
type listed struct {
	uri, instance string
	lifetime      time.Duration
	offers        [2]bool // by service
}

// readContacts returns every Contact (RFC 3261 10.3 step 7), or one with no URI if there is none.
// The first stands for the device: one that stays rather than goes, and for MCPTT if any is.
func readContacts(h callsetup.Header) (all []listed, ok bool) {
	values := h.Values("Contact")
	if len(values) == 0 {
		values = []string{""}
	}
	for _, value := range values {
		at := callsetup.Address{URI: value}
		if len(values) > 1 || value != "*" && value != "" {
			var err error
			at, err = callsetup.ParseAddress(value)
			if err != nil {
				return nil, false
			}
		}
		l := listed{uri: strings.Clone(at.URI), instance: strings.Clone(strings.Trim(at.Params.Get("+sip.instance"), "<>"))}
		l.lifetime, ok = authinfo.ParseSeconds(cmp.Or(at.Params.Get("expires"), h.Get("Expires")))
		if !ok {
			l.lifetime = maxExpires
		}
		l.offers[voiceService] = at.Params.Offers(callsetup.ServiceMCPTT)
		l.offers[dataService] = at.Params.Offers(callsetup.ServiceMCData) || at.Params.Offers(callsetup.ServiceShortData)
		all = append(all, l)
	}
	slices.SortStableFunc(all, func(a, b listed) int { return cmp.Compare(a.order(), b.order()) })
	return all, true
}

func (l listed) order() int {
	switch {
	case l.lifetime == 0:
		return 2
	case !l.offers[voiceService]:
		return 1
	}
	return 0
}

// drops reports whether a REGISTER removes that URI, besides what it does to its first.
func (c *contact) drops(uri string) bool {
	return slices.ContainsFunc(c.others, func(l listed) bool { return l.lifetime == 0 && l.uri == uri })
}

// uriFor returns the contact of a service's client. A device may have one for each (TS 24.379 7.1).
func (c *contact) uriFor(s service) string {
	for _, l := range c.others {
		if l.lifetime > 0 && l.offers[s] && !c.offers[s] {
			return l.uri
		}
	}
	return c.uri
}

func (c *contact) offersAny(s service) bool {
	return c.offers[s] || c.uriFor(s) != c.uri
}

// logOff releases the services whose feature tags a device has taken out of its Contact (TS 24.379 7.1).
func (r *Function) logOff(reg *registration, now *contact, a *approval) {
	for _, s := range []service{dataService, voiceService} {
		if !reg.viaCore && reg.offersAny(s) && !now.offersAny(s) && (a == nil || !slices.Contains(a.services, s)) {
			for _, b := range slices.Clone(reg.bindings) {
				r.release(b, s)
			}
		}
	}
}

// instanceIn returns the +sip.instance of a request's Contact, if it is fit to be kept and sent.
func instanceIn(h callsetup.Header) string {
	if all, ok := readContacts(h); ok && len(all[0].instance) <= maxClientID && quotable(all[0].instance) {
		return all[0].instance
	}
	return ""
}

func quotable(instance string) bool {
	return instance != "" && !strings.ContainsFunc(instance, func(c rune) bool { return c <= ' ' || strings.ContainsRune(`"\<>`, c) })
}

// singleOut keeps a core from forking a request to other devices that share the client's
// public identity (RFC 3841 7.2.4, RFC 5626 4.1). A client ID need not be the instance
// that its device registered, so that is only a preference.
func (b *Binding) singleOut(h *callsetup.Header) {
	switch {
	case !b.reg.viaCore:
	case b.instance != "":
		h.Add("Accept-Contact", `*;+sip.instance="<`+b.instance+`>";require;explicit`)
	case len(b.reg.bindings) > 1 && strings.HasPrefix(b.client.ID, "urn:") && quotable(b.client.ID):
		h.Add("Accept-Contact", `*;+sip.instance="<`+b.client.ID+`>"`)
	}
}
