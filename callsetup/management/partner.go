package management

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A Partner is another system: an entry of the authorised GMS list and of the group ID routing
// database (TS 24.481 6.2.5). The caller authenticates its requests, and protects what is sent to it.
type Partner struct {
	Name    string
	Domains []string // of its users and groups
	GMS     string   // its GMS's public service identity, for which group keys are sealed
	// KMS has the certificates of its KMSs. Each serves the domains that it lists.
	KMS []kms.Certificate
	// Opened lists our groups that it may read and regroup, and our users who may be in its groups.
	Opened []string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// PartnersChanged replaces [Config.Partners].
type PartnersChanged struct {
	Partners []Partner

	_ [0]func()
}

func (PartnersChanged) event() {}

type partner struct {
	Partner
	opened map[string]bool
}

// partners is the partners with their indexes.
type partners struct {
	byName, byDomain map[string]*partner
	kms              map[string]*mikey.Domain // by the domain that it serves
}

func newPartners(list []Partner) (partners, error) {
	all := partners{map[string]*partner{}, map[string]*partner{}, map[string]*mikey.Domain{}}
	for _, given := range list {
		p := &partner{given, map[string]bool{}}
		for _, id := range p.Opened {
			p.opened[id] = true
		}
		for _, domain := range p.Domains {
			all.byDomain[strings.ToLower(domain)] = p
		}
		if p.Name == "" || p.GMS == "" || all.byName[p.Name] != nil {
			return all, fmt.Errorf("management: partner %q needs a GMS, and a name of its own", p.Name)
		}
		all.byName[p.Name] = p
		for _, c := range slices.Backward(p.KMS) { // the first wins
			d, err := c.Domain()
			if err != nil {
				return all, fmt.Errorf("management: partner %s: %w", p.Name, err)
			}
			for _, domain := range c.Domains {
				if domain = strings.ToLower(domain); all.byDomain[domain] == p {
					all.kms[domain] = d
				}
			}
		}
	}
	return all, nil
}

func domainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	return strings.ToLower(domain)
}

// home returns the partner whose user or group that is, or nil.
func (f *Function) home(id string) *partner {
	if len(f.partners.byDomain) == 0 {
		return nil
	}
	return f.partners.byDomain[domainOf(id)]
}

// kmsOf returns the KMS of a partner's user or GMS, or nil.
func (f *Function) kmsOf(p *partner, id string) *mikey.Domain {
	if f.home(id) != p && len(p.Domains) > 0 { // a GMS may be named in any domain
		return f.partners.kms[strings.ToLower(p.Domains[0])]
	}
	return f.partners.kms[domainOf(id)]
}

func (f *Function) partnersChanged(list []Partner) error {
	all, err := newPartners(list)
	if err != nil {
		return err
	}
	before := f.partners
	f.partners = all
	for _, id := range slices.Sorted(maps.Keys(f.subscriptions)) {
		switch s := f.subscriptions[id]; {
		case s.partner == "":
			f.touchUser(s.user)
		case all.byName[s.partner] == nil:
			f.terminate(s, "rejected")
		case s.collection:
			f.listOpened(s, f.dir.Groups()...)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(f.mirrors)) {
		if p := f.home(id); p == nil || p.Name != before.byDomain[domainOf(id)].Name {
			f.setMirror(id, nil)
		}
		f.touchGroup(id)
	}
	for _, id := range slices.Sorted(maps.Keys(f.combined)) {
		f.reviewCombined(id)
	}
	for id := range f.groups {
		f.store.dirty[id] = true // who may have its key
		f.touchGroup(id)
	}
	return nil
}

// shares reports whether a partner may know of one of our groups. A temporary group is opened with any constituent.
func (f *Function) shares(p *partner, g *directory.Group) bool {
	return p.opened[g.ID] || slices.ContainsFunc(g.Constituents, func(id string) bool { return p.opened[id] || f.home(id) == p })
}

// subscribePartner is the procedure of the GMS that owns the group (TS 24.481 6.3.13.3.3).
func (f *Function) subscribePartner(ev ReceiveRequest, old *subscription) {
	p, c := f.partners.byName[ev.Partner], &Claim{}
	info, infoErr := &mcpttinfo.Info{}, error(nil)
	if part, ok := ev.Request.Body.Find(mcpttinfo.ContentType); ok {
		info, infoErr = mcpttinfo.Parse(part.Data)
	}
	asserted, _ := ev.Request.Header.Address("P-Asserted-Identity")
	switch {
	case p == nil, old == nil && asserted.URI != p.GMS:
		f.respond(ev.ID, 403, callsetup.WarningNotAllowed)
		return
	case infoErr != nil || c.readList(ev.Request.Body) != nil:
		f.respond(ev.ID, 400, 0)
		return
	case old == nil && len(f.subscriptions) >= f.cfg.MaxSubscriptions:
		f.respond(ev.ID, 503, 0)
		return
	}
	s := old
	if s == nil {
		s = &subscription{id: ev.ID, partner: p.Name, user: p.GMS, constituent: info.CallingGroupID}
		if info.CallingUserID != "" {
			s.user = info.CallingUserID
		}
	}
	isCollection := func(r *resource) bool { return r.path == config.GroupPath("") }
	collection := s.user == p.GMS && s.constituent == "" && slices.ContainsFunc(c.resources, isCollection)
	if !collection && !slices.ContainsFunc(c.resources, func(r *resource) bool { return f.access(s, r.path) == nil }) {
		f.respond(ev.ID, 403, callsetup.WarningNotAllowed)
		return
	}
	if old == nil {
		f.remember(s)
	}
	f.emit(SendResponse{ID: ev.ID, Accept: old == nil, Response: &callsetup.Response{Status: 200}})
	s.final, s.collection = endsAtOnce(ev.Request), collection
	f.watch(s, slices.DeleteFunc(c.resources, isCollection))
	if collection {
		f.listOpened(s, f.dir.Groups()...)
	}
}

// listOpened adds groups to a subscription to the collection of all group documents (RFC 5875 4.1), if it may know of them.
func (f *Function) listOpened(s *subscription, groups ...*directory.Group) {
	for _, g := range groups {
		path := config.GroupPath(g.ID)
		listed := func(r *resource) bool { return r.path == path }
		if !s.collection || f.access(s, path) != nil || f.byGroup[g.ID][s.id] != nil && slices.ContainsFunc(s.resources, listed) {
			continue
		}
		s.resources, f.touched[s.id] = append(s.resources, &resource{path: path, selector: path.String(), stale: true}), s
		f.index(s, g.ID)
	}
}

// partnerAccess says whether a partner may know of a group, as its GMS, for one of its users or
// for a constituent. All refusals are alike, so that it learns nothing of what is closed to it.
func (f *Function) partnerAccess(p *partner, identity, constituent string, path config.Path) error {
	id, _ := path.Group()
	g := f.live(id)
	if p == nil || !ForGroups(path) || g == nil || !f.shares(p, g.seen) {
		return errNoDocument
	}
	_, member := f.dir.Member(id, identity)
	switch {
	case identity != p.GMS && (f.home(identity) != p || !member):
		return errNotMember
	case constituent != "" && (f.home(constituent) != p || !slices.Contains(g.seen.Constituents, constituent)):
		return errNotMember
	}
	return nil
}

// partnerDocument leaves out the members whom none of the partner's users may see.
func (f *Function) partnerDocument(p *partner, r ReceiveHTTP, withoutMembers bool) (*document, error) {
	if err := f.partnerAccess(p, r.Asserted, "", r.Path); err != nil {
		return nil, err
	}
	g := f.live(r.Path.Name)
	doc, err := f.render(g)
	if err != nil {
		return nil, err
	}
	theirs := *g.seen
	theirs.Members = slices.DeleteFunc(slices.Clone(theirs.Members), func(m directory.Member) bool {
		return withoutMembers || f.home(m.User) != p || r.Asserted != p.GMS && m.User != r.Asserted
	})
	if withoutMembers || len(theirs.Members) == 0 || hidesMembers(doc.bare) {
		return doc.view(f.describe(&theirs, nil).Members...)
	}
	return doc.whole, nil
}

// servePartner takes the HTTP requests of a partner's GMS (TS 24.481 6.2.5.3, 6.3.14.3.2 and 6.3.15.3.2).
func (f *Function) servePartner(r ReceiveHTTP) error {
	p := f.partners.byName[r.Partner]
	switch {
	case p == nil || r.Asserted != p.GMS && f.home(r.Asserted) != p:
		return refusal{status: 403, text: "the asserted identity is not the partner's"}
	case r.Path.AUID != config.GroupAUID:
		return refusal{status: 403, text: "only group documents are for partners"}
	case r.Path.Node != "" && (r.Method == methodPost || r.Method == methodDelete):
		return f.regroupForPartner(p, r)
	case r.Method == methodPost:
		if op, err := parseOperation(r); err != nil || !op.GetWithoutMembers {
			return errNoRight
		}
	case r.Method != methodGet && r.Method != methodHead:
		return errNoRight
	}
	doc, err := f.partnerDocument(p, r, r.Method == methodPost)
	if err != nil {
		return err
	}
	return f.answerWith(doc, r)
}

// entitledPartners returns those of other systems who may have a group's key: their members, and the GMS that
// passes it on to those, or to the members of its constituent (TS 33.180 11.1.2.2).
func (f *Function) entitledPartners(g *directory.Group, members []directory.Member) (ids []string) {
	for _, m := range members {
		if p := f.home(m.User); p != nil && f.shares(p, g) {
			ids = append(ids, m.User, p.GMS)
		}
	}
	for _, id := range g.Constituents {
		if p := f.home(id); p != nil {
			ids = append(ids, p.GMS)
		}
	}
	return ids
}

// contacts returns users with their KMS, where that is a partner's (TS 24.379 6.2.8.3.9).
func (f *Function) contacts(users []string) []config.Entry {
	list := entries(users)
	for i := range list {
		list[i].KMS = valueOf(f.partners.kms[domainOf(list[i].URI)]).URI
	}
	return list
}

// partnerKMSs has a client fetch each partner's certificates ahead of any call (TS 24.379 4.7.1). A profile names a KMS
// only beside a user, so the partner's GMS stands for all of them. The index changes with the certificate.
func (f *Function) partnerKMSs() (list []config.Entry) {
	for _, name := range slices.Sorted(maps.Keys(f.partners.byName)) {
		p := f.partners.byName[name]
		for _, c := range p.KMS {
			index := tagOf(fmt.Append(nil, name, c.KMSURI, c.Domains, c.KeyPeriod, c.KeyOffset, c.EncryptionKey, c.SigningKey))
			list = append(list, config.Entry{Index: index, URI: p.GMS, KMS: c.KMSURI})
		}
	}
	return list
}
