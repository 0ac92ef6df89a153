package management

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	// maxSealsAtOnce keeps a user with many groups from holding up the others.
	maxSealsAtOnce = 64
	// The cache has two generations of this many messages, of about 700 octets each.
	sealsPerGeneration = 50_000
)

// A parcel is one key for one member.
type parcel struct {
	group, to  string
	key        *mikey.Key
	activation int64 // Unix seconds; zero: at once
	hide       bool
	kms        *mikey.Domain // of a partner's user or GMS
}

type sealedKey struct {
	message []byte
	until   time.Time // the end of the key period that it was sealed in
}

type sealCache struct{ young, old map[parcel]sealedKey }

func (c *sealCache) get(now time.Time, p parcel) []byte {
	for _, generation := range []map[parcel]sealedKey{c.young, c.old} {
		if k, ok := generation[p]; ok && now.Before(k.until) {
			return k.message
		}
	}
	return nil
}

func (c *sealCache) put(p parcel, k sealedKey) {
	if c.young == nil || len(c.young) >= sealsPerGeneration {
		c.young, c.old = map[parcel]sealedKey{}, c.young
	}
	c.young[p] = k
}

// A Sealing is group keys on their way through [Seal].
type Sealing struct {
	subscription ID
	signer       string
	parcels      []parcel
	results      []sealedKey
	finished     bool
}

// Run seals the keys with the GMS's keyring. It touches nothing but the work. The error
// is for the log: the function tries again.
func (w *Sealing) Run(rand io.Reader, now time.Time, keys *mikey.Keyring) error {
	i := slices.IndexFunc(valueOf(keys).KeySets, func(s *mikey.KeySet) bool { return s.URI == w.signer })
	if i < 0 {
		return fmt.Errorf("management: there are no keys for %s", w.signer)
	}
	domain := keys.KeySets[i].Domain
	until := domain.PeriodStart(domain.Period(now) + 1)
	for _, p := range w.parcels[len(w.results):] {
		key := *p.key
		key.Parameters = new(valueOf(key.Parameters)) // a partner's key keeps its status
		key.Parameters.Groups, key.Parameters.Activation = []string{p.group}, w.activation(now, p)
		ring, envelope, until := keys, mikey.Envelope{From: w.signer, To: p.to, HideIdentities: p.hide}, until
		if p.kms != nil {
			ring, envelope.ToKMS = &mikey.Keyring{KeySets: keys.KeySets, Domains: []*mikey.Domain{p.kms}}, p.kms.URI
			if end := p.kms.PeriodStart(p.kms.Period(now) + 1); end.Before(until) {
				until = end
			}
		}
		message, err := ring.Seal(rand, now, key, envelope)
		if err != nil {
			return err
		}
		w.results = append(w.results, sealedKey{message, until})
	}
	return nil
}

// longAgo is the activation time of a key that is usable by any clock, and has a successor.
var longAgo = time.Unix(1, 0).UTC()

// activation keeps an old key from outranking its successor. Without an activation time it
// would count from now, and members talk under the key that began last (TS 33.180 5.7.1, E.6.4).
func (w *Sealing) activation(now time.Time, p parcel) time.Time {
	for _, next := range w.parcels {
		if p.activation == 0 && next.group == p.group && next.activation != 0 && next.activation <= now.Unix() {
			return longAgo
		}
	}
	return p.start()
}

func (p parcel) start() time.Time {
	if p.activation == 0 {
		return time.Time{}
	}
	return time.Unix(p.activation, 0).UTC()
}

func (f *Function) keysSealed(w *Sealing) error {
	if w == nil || w.finished {
		return errors.New("management: the work was handed in before")
	}
	w.finished = true
	for i, result := range w.results {
		f.sealed.put(w.parcels[i], result)
	}
	if s := f.subscriptions[w.subscription]; s != nil && len(w.results) < len(w.parcels) {
		f.timers.Set(timer{subscription: s.id}, f.now.Add(retryDelay))
	} else {
		f.release(s)
	}
	return nil
}

// parcelsFor returns a subscriber's keys of a group and of the temporary group that it is
// in. A member gets none until the store says who may have them.
func (f *Function) parcelsFor(s *subscription, p config.Path) (parcels []parcel) {
	if f.cfg.NoKeyring || f.access(s, p) != nil {
		return nil
	}
	next := parcel{to: s.user, hide: s.protection != nil && !s.protection.NoConfidentiality}
	if s.partner != "" {
		next.kms = f.kmsOf(f.partners.byName[s.partner], s.user)
		if next.kms == nil || !f.live(p.Name).holds(s.user) {
			return nil
		}
	} else if s.data || s.gms.User == "" {
		next.to = f.userOf(s.gms).DataID
	}
	temporary := f.temporaryOf(p.Name)
	names := func(r config.Regrouped) bool { return r.TemporaryGroup == temporary }
	if m := f.mirrors[p.Name]; m != nil && !slices.ContainsFunc(m.given.Regrouped, names) {
		temporary = "" // its key follows the document that says what it is for
	}
	for _, next.group = range []string{p.Name, temporary} {
		for _, k := range f.keysFor(s, next.group, p.Name) {
			next.key, next.activation = k.key, max(k.activation.Unix(), 0)
			parcels = append(parcels, next)
		}
	}
	return parcels
}

// keysFor returns a group's keys for one who may know of the group through, which is that group or a constituent.
func (f *Function) keysFor(s *subscription, id, through string) []groupKey {
	if g := f.live(id); g != nil && g.holds(s.user) {
		return g.keys
	} else if f.home(id) == nil {
		return nil
	}
	return f.mirroredKeys(id, through)
}

// addKeys adds the keys that are sealed already. If there are only others, it asks for
// them and reports that the subscription has to wait.
func (f *Function) addKeys(s *subscription, diff *config.XCAPDiff) (waits bool) {
	work := &Sealing{subscription: s.id, signer: f.cfg.GMS}
	type keyUpdate struct {
		*resource
		parcels []parcel
		summary string
	}
	var ready []keyUpdate
	for _, r := range s.resources {
		if !r.stale || r.path.AUID != config.GroupKeysAUID || len(work.parcels) >= maxSealsAtOnce {
			continue
		}
		n := keyUpdate{resource: r, parcels: f.parcelsFor(s, r.path)}
		var missing []parcel
		for _, p := range n.parcels {
			n.summary += fmt.Sprint(p.key.ID, p.activation, valueOf(p.key.Parameters).Revoked, valueOf(p.key.Parameters).Expiry.Unix(), ";")
			if p.kms != nil { // a corrected certificate must bring the key again
				n.summary += tagOf(p.kms.Encryption.Bytes())
			}
			if f.sealed.get(f.now, p) == nil {
				missing = append(missing, p)
			}
		}
		switch {
		case n.summary == r.told:
			r.stale = false
		case len(missing) > 0:
			work.parcels = append(work.parcels, missing...)
		default:
			ready = append(ready, n)
		}
	}
	if len(work.parcels) > 0 && (len(ready) == 0 || s.final) {
		s.busy = true
		f.emit(Seal{work})
		return true
	}
	for _, n := range ready {
		n.stale, n.told = false, n.summary
		diff.Elements = append(diff.Elements, f.keyElement(n.resource, n.parcels))
	}
	return false
}

func (f *Function) keyElement(r *resource, parcels []parcel) config.ElementChange {
	if len(parcels) == 0 {
		return config.ElementChange{Selector: r.selector, Exists: new(false)}
	}
	list := new(config.KeyList)
	for _, p := range parcels {
		transport := config.KeyTransport{ID: p.key.ID.String(), Activation: p.start(), Message: f.sealed.get(f.now, p)}
		if p.group == r.path.Name {
			list.Keys = append(list.Keys, transport)
			continue
		}
		if list.Regrouped == nil {
			list.Regrouped = []config.TemporaryKeys{{TemporaryGroup: p.group}}
		}
		list.Regrouped[0].Keys = append(list.Regrouped[0].Keys, transport)
	}
	return config.ElementChange{Selector: r.selector, Keys: &config.GroupKeys{GMK: list}}
}
