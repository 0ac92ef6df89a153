package registrar

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// keyOverlap is how long a replaced CSK is still accepted: the life of a SIP transaction.
const keyOverlap = 32 * time.Second

// A clientKey is a CSK with its neighbours in time. Its protection is replaced and never
// changed, because claims read it on other goroutines.
type clientKey struct {
	protection   *callsetup.Protection
	old, offered []mikey.Key // at most one each
	retires      time.Time
}

func (k *clientKey) use(p callsetup.Protection) {
	p.Accept = slices.Concat(k.old, k.offered)
	k.protection = &p
}

func (k *clientKey) retire() {
	k.old, k.retires = nil, time.Time{}
	k.use(*k.protection)
}

func (r *Function) replaceKey(k *clientKey, p callsetup.Protection) {
	k.old, k.offered, k.retires = []mikey.Key{k.protection.Key}, nil, r.now.Add(keyOverlap)
	k.use(p)
	r.wakeAt(k.retires)
}

func sameKey(a, b mikey.Key) bool {
	return a.ID == b.ID && subtle.ConstantTimeCompare(a.Secret, b.Secret) == 1
}

// heldKey returns the protection of a registration's latest client. reg may be nil.
func heldKey(reg *registration) *callsetup.Protection {
	if reg == nil || len(reg.bindings) == 0 {
		return nil
	}
	return reg.bindings[len(reg.bindings)-1].Protection(nil)
}

// uploadCSK puts the protection of an authorisation in force for its services.
func (r *Function) uploadCSK(b *Binding, a *approval) {
	var key *clientKey
	if p := a.protection; p != nil {
		key = &clientKey{}
		if i := slices.IndexFunc(b.grants[:], func(g grant) bool {
			return g.key != nil && g.key.protection.User == p.User && sameKey(g.key.protection.Key, p.Key)
		}); i >= 0 {
			key = b.grants[i].key
		}
		if before := b.grants[a.services[0]].key; before != nil && key.protection == nil {
			key.protection = before.protection
			r.replaceKey(key, *p)
		} else {
			key.use(*p)
		}
	}
	for _, s := range a.services {
		b.grants[s].key = key
	}
}

// A Download is a new CSK on its way to a client (TS 24.282 7.3.7). Send its request,
// as it is, and hand in the response with [Downloaded].
type Download struct {
	binding  *Binding
	holder   *clientKey
	key      mikey.Key
	service  callsetup.Service
	envelope mikey.Envelope
}

func (r *Function) renewCSK(b *Binding) error {
	if b == nil {
		return errors.New("registrar: no binding")
	}
	var downloads []*Download
	for s, g := range b.grants {
		if !g.active || g.key == nil || len(downloads) > 0 && downloads[0].holder == g.key {
			continue
		}
		if g.key.offered != nil {
			return fmt.Errorf("registrar: a CSK is on its way to %s already", b.client.User)
		}
		key, err := mikey.NewKey(r.cfg.Rand, mikey.CSK)
		if err != nil {
			return err
		}
		from := [...]string{r.cfg.PSI, r.cfg.DataPSI}[s]
		downloads = append(downloads, &Download{b, g.key, key, service(s).icsi(), mikey.Envelope{From: from, To: g.key.protection.User}})
	}
	for _, d := range downloads {
		// The client uses the key as soon as it has it, which may be before we hear so.
		d.holder.offered = []mikey.Key{d.key}
		d.holder.use(*d.holder.protection)
		r.emit(d)
	}
	return nil
}

// Request seals the key with the server's keys, on any goroutine. The MESSAGE still
// needs [Binding.Address].
func (d *Download) Request(rand io.Reader, now time.Time, keys *mikey.Keyring) (*callsetup.Request, error) {
	message, err := keys.Seal(rand, now, d.key, d.envelope)
	if err != nil {
		return nil, err
	}
	req := &callsetup.Request{Method: callsetup.MethodMessage, Header: d.service.AcceptContact()}
	req.Header.Add("From", callsetup.Address{URI: d.envelope.From}.String())
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: d.envelope.From}.String())
	req.Header.Add("P-Asserted-Service", d.service.String())
	req.Body = callsetup.Body{authinfo.KeyPart(message)}
	return req, nil
}

func (r *Function) downloaded(ev Downloaded) {
	d := ev.Download
	if d == nil || ev.Response == nil || d.holder == nil || len(d.holder.offered) == 0 || !sameKey(d.holder.offered[0], d.key) {
		return
	}
	p := *d.holder.protection
	d.holder.offered = nil
	d.holder.use(p)
	switch g := d.binding.grants[serviceOf(d.service)]; {
	case !g.active || g.key != d.holder: // the client has left, or uploaded another
	case ev.Response.Success():
		p.Key = d.key
		r.replaceKey(d.holder, p)
		r.emit(Rekeyed{d.binding})
	case ev.Response.Status == 408: // nobody knows which key it has, so it must start again
		r.releaseAll(d.binding)
	}
}
