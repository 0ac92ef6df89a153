package documents

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/config"
)

const maxFetches = 4

// A name is what a document is to the user: the one of its kind, or a group's.
type name struct {
	kind  config.AUID
	group string
}

func compareNames(a, b name) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.group, b.group))
}

type document struct {
	name
	path     config.Path
	held     string // the ETag of the version in force, as HTTP gave it
	taken    bool   // a version is in force
	notices  int    // counts the changes that were notified
	current  int    // what notices was when the last good fetch began
	busy     bool   // in the queue, or being fetched
	failures int
	guessed  bool // no NOTIFY has named it, so it may not exist
}

func (d *document) inForce() bool { return d != nil && d.taken }

// Fetch asks for an HTTP GET with the user's access token. Call [Fetch.Take], and hand in its result.
type Fetch struct {
	URL    string
	Accept string
	// IfNoneMatch is the ETag of the version in force, or empty.
	IfNoneMatch string

	name     name
	document *document
	notices  int
	finished bool
	status   int
	etag     string
	result   Changed
	err      error

	_ [0]func()
}

// Take reads the response, on any goroutine. It touches nothing but the fetch.
func (f *Fetch) Take(res Response) Event {
	f.status, f.etag = res.Status, res.ETag
	f.err = res.Err()
	if f.err != nil {
		return Fetched{Fetch: f}
	}
	switch f.name.kind {
	case config.UEConfigAUID:
		f.result.UE, f.err = config.ParseUEConfig(res.Body)
	case config.UserProfileAUID:
		f.result.Profile, f.err = config.ParseUserProfile(res.Body)
	case config.ServiceConfigAUID:
		f.result.Service, f.err = config.ParseServiceConfig(res.Body)
	default:
		f.result.Group, f.err = readGroup(res.Body, f.name.group)
	}
	return Fetched{Fetch: f}
}

func readGroup(data []byte, id string) (*config.Group, error) {
	g, err := config.ParseGroup(data)
	if err != nil {
		return nil, err
	} else if g.URI != id {
		return nil, fmt.Errorf("the document is of %.255q", g.URI)
	} else if name, found := g.NotUnderstood(); found {
		return nil, fmt.Errorf("the element %.80q must be understood, and is not", name.Local)
	}
	return g, nil
}

func contentTypeOf(kind config.AUID) string {
	return map[config.AUID]string{
		config.UEConfigAUID: config.UEConfigContentType, config.UserProfileAUID: config.UserProfileContentType,
		config.ServiceConfigAUID: config.ServiceConfigContentType, config.GroupAUID: config.GroupContentType,
	}[kind]
}

func urlOf(root string, p config.Path) string {
	return strings.TrimSuffix(root, "/") + "/" + p.String()
}

func (m *Machine) serverOf(d *document) *subscription {
	if d.group != "" {
		return &m.gms
	}
	return &m.cms
}

// documentChanged ignores what was not asked for. The CMS may name another profile or UE
// configuration of the user's than the one that was.
func (m *Machine) documentChanged(s *subscription, p config.Path, change config.DocumentChange) {
	key := name{kind: p.AUID}
	if id, byID := p.Group(); s == &m.gms {
		key.group = id
		if !byID || p.AUID != config.GroupAUID || m.groups[id] == nil {
			return
		}
	} else if !slices.ContainsFunc(s.paths, func(own config.Path) bool { return own.AUID == p.AUID && own.User == p.User }) {
		return
	}
	d := m.documents[key]
	switch {
	case change.NewETag == "" && change.PreviousETag != "":
		// Without its configuration a client would be unrestricted, so that stays.
		if key.group != "" {
			m.remove(m.groups[key.group])
		}
		return
	case d == nil:
		d = &document{name: key}
		m.documents[key] = d
	case d.path != p && !slices.Contains(s.paths, p) && slices.Contains(s.paths, d.path):
		return // the one that was asked for exists
	case d.path == p && !d.busy && d.taken && change.NewETag != "" && strings.Trim(change.NewETag, `"`) == strings.Trim(d.held, `"`):
		d.current = d.notices
		return
	}
	p.Node = ""
	if d.path != p {
		d.path, d.held = p, ""
	}
	d.notices, d.guessed = d.notices+1, false
	m.want(d)
}

// tryProfile fetches the user profile although no NOTIFY has named it: some servers notify
// only one of the documents, and without the profile the user has no groups.
func (m *Machine) tryProfile() {
	key := name{kind: config.UserProfileAUID}
	if i := slices.IndexFunc(m.cms.paths, func(p config.Path) bool { return p.AUID == key.kind }); i >= 0 && m.documents[key] == nil {
		m.documents[key] = &document{name: key, path: m.cms.paths[i], notices: 1, guessed: true}
		m.want(m.documents[key])
	}
}

// want has a document fetched, if it is out of date.
func (m *Machine) want(d *document) {
	if !d.busy && d.current != d.notices {
		m.timers.Stop(timer{document: d})
		d.busy, m.queue = true, append(m.queue, d)
	}
}

func (m *Machine) fetchNext() {
	for m.fetching < maxFetches && len(m.queue) > 0 {
		d := m.queue[0]
		m.queue = m.queue[1:]
		m.fetching++
		m.emit(&Fetch{
			URL: urlOf(m.serverOf(d).root, d.path), Accept: contentTypeOf(d.kind),
			IfNoneMatch: d.held, name: d.name, document: d, notices: d.notices,
		})
	}
}

func (m *Machine) fetched(ev Fetched) error {
	f := ev.Fetch
	if f == nil || f.document == nil || f.finished || ev.Err == nil && f.status == 0 {
		return errors.New("documents: the fetch was handed in before, or has no result")
	}
	d, err := f.document, cmp.Or(ev.Err, f.err)
	f.finished, d.busy = true, false
	m.fetching--
	if m.documents[d.name] != d {
		return nil
	}
	switch {
	case ev.Err == nil && f.status == 304 && f.IfNoneMatch != "":
	case err == nil:
		d.held, d.taken = f.etag, true
		m.take(f.result)
	case d.guessed && (f.status == 403 || f.status == 404): // as the NOTIFY said
		d.path = config.Path{} // another profile may be named later
	case d.group != "" && (f.status == 403 || f.status == 404) && d.notices == f.notices && d.taken:
		m.fail(f.URL, d.group, err)
		m.remove(m.groups[d.group])
		return nil
	default:
		m.fail(f.URL, d.group, err)
		if m.running {
			m.timers.Set(timer{document: d}, m.backoff(&d.failures))
		}
		return nil
	}
	d.current, d.failures = f.notices, 0
	m.want(d)
	return nil
}

func (m *Machine) take(c Changed) {
	m.emit(c)
	if g := c.Group; g != nil {
		m.groups[g.URI].protected = g.ProtectMedia == nil || *g.ProtectMedia // protected unless it says otherwise (TS 24.481 7.2.8)
	}
	if c.Profile != nil {
		m.listed = nil
		for _, g := range c.Profile.Groups {
			m.listed = append(m.listed, g.URI)
		}
		m.follow()
	}
}

// remove forgets all that has come for a group.
func (m *Machine) remove(g *group) {
	key := name{config.GroupAUID, g.id}
	d := m.documents[key]
	if d != nil {
		delete(m.documents, key)
		m.timers.Stop(timer{document: d})
		m.queue = slices.DeleteFunc(m.queue, func(o *document) bool { return o == d })
	}
	had := d.inForce() || len(g.keyed) > 0
	m.dropKeys(g, nil)
	*g = (group{id: g.id})
	if had {
		m.emit(Removed{Group: g.id})
	}
}
