package documents

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

// maxKeys bounds the SAKKE work that one group's keys can cause, its temporary groups' included.
const maxKeys = 64

type group struct {
	id        string
	protected bool

	sealed           *bundle // the last that came
	unopened, failed bool
	keyed            []string // the group and its temporary groups, as far as they have keys in force
}

// A bundle is a GKTPs element: the keys of a group and of the temporary groups that it is in.
type bundle struct{ keys []sealedKey }

type sealedKey struct {
	group string
	config.KeyTransport
}

// Open asks for slow work: call [Open.Run], on any goroutine, and hand in its result.
type Open struct {
	group, signer string
	bundle        *bundle

	ran  bool
	keys map[string][]mikey.Key
	err  error
}

// Run verifies that the GMS has signed each key, and decrypts it (TS 33.180 5.7). It
// touches nothing but the work.
func (o *Open) Run(keys *mikey.Keyring) Event {
	o.ran, o.keys, o.err = true, map[string][]mikey.Key{}, nil
	starts := map[mikey.KeyID]time.Time{}
	for _, sealed := range o.bundle.keys {
		key, sealedAt, err := sealed.open(cmp.Or(keys, new(mikey.Keyring)), o.signer)
		if err != nil {
			o.err = cmp.Or(o.err, fmt.Errorf("a key of %.255q: %w", sealed.group, err))
		} else {
			o.keys[sealed.group] = append(o.keys[sealed.group], key)
			// A key with no activation time starts with its message (TS 33.180 E.6.4). That
			// only orders the keys: it must not bar one for a client whose clock is behind.
			starts[key.ID] = key.Parameters.Activation
			if starts[key.ID].IsZero() {
				starts[key.ID] = sealedAt
			}
		}
	}
	for _, list := range o.keys {
		slices.SortStableFunc(list, func(a, b mikey.Key) int { return starts[a.ID].Compare(starts[b.ID]) })
	}
	return Opened{Open: o}
}

func (s sealedKey) open(keys *mikey.Keyring, signer string) (_ mikey.Key, sealedAt time.Time, _ error) {
	want := mikey.Expected{Purpose: mikey.GMK, From: []string{signer}, Group: s.group, AnyAge: true, AnyStatus: true}
	opened, err := keys.Accept(time.Time{}, s.Message, want)
	if err != nil {
		return mikey.Key{}, sealedAt, err
	}
	key := opened.Key
	key.Parameters = cmp.Or(key.Parameters, new(mikey.Parameters))
	if key.Parameters.Activation.IsZero() {
		key.Parameters.Activation = s.Activation
	}
	return key, opened.From.Time, nil
}

// keysChanged takes nil for a group that is not followed.
func (m *Machine) keysChanged(g *group, change config.ElementChange) {
	gone := change.Exists != nil && !*change.Exists
	if g == nil || !gone && change.Keys == nil {
		return
	}
	if !gone {
		if _, found := (&config.Group{Extra: change.Keys.Extra}).NotUnderstood(); found {
			return // keys beside what must be understood are ignored (TS 24.481 7.7.8)
		}
	}
	b := new(bundle)
	add := func(group string, keys []config.KeyTransport) {
		for _, k := range keys[max(0, len(keys)-maxKeys/2):] {
			if len(b.keys) < maxKeys {
				b.keys = append(b.keys, sealedKey{group, k})
			}
		}
	}
	if !gone && change.Keys.GMK != nil {
		add(g.id, change.Keys.GMK.Keys)
		for _, temporary := range change.Keys.GMK.Regrouped {
			add(temporary.TemporaryGroup, temporary.Keys)
		}
	}
	same := func(a, b sealedKey) bool {
		return a.group == b.group && a.Activation.Equal(b.Activation) && bytes.Equal(a.Message, b.Message)
	}
	if g.sealed == nil || g.failed || !slices.EqualFunc(g.sealed.keys, b.keys, same) {
		g.sealed, g.unopened = b, true
	}
}

func (m *Machine) retryKeys() {
	for _, g := range m.groups {
		g.unopened = g.unopened || g.failed || m.opening != nil && m.opening.bundle == g.sealed
	}
}

// openNext opens one group's keys at a time, and so leaves the processor to calls.
func (m *Machine) openNext() {
	for _, p := range m.gms.paths {
		if g := m.groups[p.Name]; m.opening == nil && g.unopened {
			g.unopened, m.opening = false, &Open{group: g.id, signer: m.cfg.GroupKeySigner, bundle: g.sealed}
			m.emit(m.opening)
		}
	}
}

// opened keeps the keys that a group has if none of its new ones opens.
func (m *Machine) opened(o *Open) error {
	if o == nil || o != m.opening || !o.ran {
		return errors.New("documents: the work was not run, or was handed in before")
	}
	m.opening = nil
	g := m.groups[o.group]
	if g == nil || g.sealed != o.bundle {
		return nil
	}
	g.failed = o.err != nil
	if g.failed {
		m.fail(m.gms.server, g.id, o.err)
	}
	var named []string
	for _, sealed := range o.bundle.keys {
		if !slices.Contains(named, sealed.group) {
			named = append(named, sealed.group)
		}
	}
	if slices.Contains(g.keyed, g.id) && !slices.Contains(named, g.id) {
		m.emit(Rekeyed{Group: g.id})
	}
	m.dropKeys(g, named)
	for _, id := range slices.Sorted(maps.Keys(o.keys)) {
		if !slices.Contains(g.keyed, id) {
			g.keyed = append(g.keyed, id)
		}
		m.emit(Rekeyed{Group: id, Keys: o.keys[id]})
	}
	return nil
}

// dropKeys has a group vouch only for the keys of those that are kept. A temporary group
// is over once none of its constituents does.
func (m *Machine) dropKeys(g *group, kept []string) {
	before := g.keyed
	g.keyed = slices.DeleteFunc(slices.Clone(before), func(id string) bool { return !slices.Contains(kept, id) })
	for _, id := range before {
		vouches := func(other *group) bool { return slices.Contains(other.keyed, id) }
		if id != g.id && m.groups[id] == nil && !slices.ContainsFunc(slices.Collect(maps.Values(m.groups)), vouches) {
			m.emit(Removed{Group: id})
		}
	}
}

// keyless returns the protected groups whose keys have not come.
func (m *Machine) keyless() (ids []string) {
	for _, p := range m.gms.paths {
		if g := m.groups[p.Name]; p.AUID == config.GroupKeysAUID && g.protected && g.sealed == nil {
			ids = append(ids, g.id)
		}
	}
	return ids
}
