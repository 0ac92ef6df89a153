package management

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

// AskPartner is an HTTP request for a partner's GMS, to be sent in the name of ours. Hand in [PartnerAnswered].
type AskPartner struct {
	ID      ID
	Partner string
	Method  string
	Path    config.Path // below the partner's XCAP root
	Body    []byte      // a GMOP document, or nothing

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// PartnerAnswered gives the HTTP status of the answer to an [AskPartner], or zero if none came.
type PartnerAnswered struct {
	ID     ID
	Status int

	_ [0]func()
}

func (AskPartner) output()     {}
func (PartnerAnswered) event() {}

// formingTime is how long a temporary group may lack its document: its GMS notifies the constituents first.
const formingTime = 30 * time.Second

// A formation is a user's request for a temporary group, while the owners of its foreign constituents
// are first asked and then told (TS 24.481 6.3.14.3.1).
type formation struct {
	request   ReceiveHTTP
	element   config.Regrouped
	notifying bool
	waiting   int
	refused   error
}

// A combined is a partner's temporary group that has some of our groups as constituents.
type combined struct {
	element config.Regrouped
	since   time.Time
}

func parseOperation(r ReceiveHTTP) (*config.GroupOperation, error) {
	if len(r.Body) > maxPlainOperation || !hasType(r, config.GroupOperationContentType) {
		return nil, errors.New("the body is no GMOP document")
	}
	return config.ParseGroupOperation(r.Body)
}

// regroupedPath names the element that marks a group as part of a temporary one.
func regroupedPath(constituent, temporary string) config.Path {
	p := config.GroupPath(constituent)
	p.Node = "group/list-service/mcpttgi:on-network-regrouped" + url.PathEscape(`[@temporary-MCPTT-group-ID="`+temporary+`"]`) +
		"?xmlns(mcpttgi=urn:3gpp:ns:mcpttGroupInfo:1.0)"
	return p
}

// temporaryIn is the reverse of regroupedPath, with any prefix and either kind of quote.
func temporaryIn(node string) string {
	node, _, _ = strings.Cut(node, "?")
	node, _ = url.PathUnescape(node) // empty if it is bad
	_, id, _ := strings.Cut(node, "on-network-regrouped[@temporary-MCPTT-group-ID=")
	return strings.Trim(strings.TrimSuffix(id, "]"), `"'`)
}

// form reports whether a request is for a temporary group that partners must agree to, and asks them.
func (f *Function) form(r ReceiveHTTP) bool {
	if r.Method != methodPost || len(f.partners.byName) == 0 {
		return false
	}
	c, err := f.plan(r)
	if err != nil || !slices.ContainsFunc(c.after.Constituents, func(id string) bool { return f.home(id) != nil }) {
		return false
	}
	if f.forming[c.after.ID] != nil || len(f.forming) >= maxWaitingChanges {
		f.refuse(r, refusal{status: 503, text: "this temporary group, or too many others, wait for a partner"})
		return true
	}
	w := &formation{request: r, element: f.regroupedElement(c.after, c.made.given)}
	f.forming[c.after.ID] = w
	f.askOwners(w, &config.GroupOperation{RegroupCheck: &w.element})
	return true
}

func (f *Function) askOwners(w *formation, op *config.GroupOperation) {
	body, err := op.Marshal()
	w.refused = err
	for _, id := range w.element.Constituents {
		if p := f.home(id); p != nil && err == nil {
			ask := AskPartner{ID: f.NewID(), Partner: p.Name, Method: methodPost, Path: regroupedPath(id, w.element.TemporaryGroup), Body: body}
			f.asked[ask.ID] = w
			w.waiting++
			f.emit(ask)
		}
	}
	f.advance(w)
}

func (f *Function) partnerAnswered(ev PartnerAnswered) {
	w := f.asked[ev.ID]
	if w == nil {
		return
	}
	delete(f.asked, ev.ID)
	w.waiting--
	if ev.Status == 0 {
		w.refused = refusal{status: 403, text: "a partner's GMS cannot be reached"}
	} else if ev.Status/100 != 2 {
		w.refused = refusal{status: 403, text: fmt.Sprintf("a partner's GMS refuses to combine its group, with status %d", ev.Status)}
	}
	f.advance(w)
}

func (f *Function) advance(w *formation) {
	switch {
	case w.waiting > 0:
	case w.refused != nil:
		f.refuse(w.request, w.refused)
	case w.notifying:
		f.store.changes = append(f.store.changes, w.request)
	default:
		w.notifying = true
		f.askOwners(w, &config.GroupOperation{RegroupNotification: &w.element})
	}
}

// endFormation follows the answer to any request. If it was for a temporary group that has not come about, that is undone.
func (f *Function) endFormation(request ID, formed bool) {
	for id, w := range f.forming {
		if w.request.ID != request {
			continue
		}
		delete(f.forming, id)
		if w.notifying && !formed {
			f.releaseConstituents(id, w.element.Constituents, valueOf(f.dir.Group(id)).Constituents)
		}
	}
}

// releaseConstituents tells the owners of the groups that leave our temporary group (TS 24.481 6.3.15.3.1).
// Nothing waits for them: one that misses it learns from its subscription.
func (f *Function) releaseConstituents(temporary string, before, after []string) {
	for _, id := range before {
		if p := f.home(id); p != nil && !slices.Contains(after, id) {
			f.emit(AskPartner{ID: f.NewID(), Partner: p.Name, Method: methodDelete, Path: regroupedPath(id, temporary)})
		}
	}
}

// regroupForPartner is the part of a constituent's owner in forming and tearing down (TS 24.481 6.3.14.3.2, 6.3.15.3.2).
func (f *Function) regroupForPartner(p *partner, r ReceiveHTTP) error {
	id, _ := r.Path.Group()
	temporary := temporaryIn(r.Path.Node)
	if r.Asserted != p.GMS || f.home(temporary) != p || !p.opened[id] || f.live(id) == nil {
		return refusal{status: 403, text: "the group is not opened to the partner, or the temporary group is not the partner's"}
	}
	if r.Method == methodDelete {
		if f.combined[temporary] == nil || f.dir.RegroupedInto(id) != temporary {
			return errNoDocument
		}
		f.setCombined(temporary, slices.DeleteFunc(f.ownConstituents(temporary), func(c string) bool { return c == id }))
		f.emit(SendHTTP{ID: r.ID, Status: 200})
		return nil
	}
	op, err := parseOperation(r)
	element := cmp.Or(valueOf(op).RegroupNotification, valueOf(op).RegroupCheck)
	switch {
	case err != nil || element == nil || element.TemporaryGroup != temporary || !slices.Contains(element.Constituents, id):
		return refusal{status: 403, text: "the body is no regroup check or notification for this group"}
	case f.dir.RegroupedInto(id) != "" && !f.adopted(temporary, id):
		return refusal{status: 403, text: "the group is part of a temporary group"}
	}
	if err := f.mayCombine(p, id, element); err != nil {
		return err
	}
	if op.RegroupNotification != nil {
		f.combined[temporary] = &combined{*element, f.now}
		f.setCombined(temporary, append(f.ownConstituents(temporary), id))
	}
	f.emit(SendHTTP{ID: r.ID, Status: 200})
	return nil
}

// adopted reports a constituent that was learnt from its temporary group's document, which a notification may confirm.
func (f *Function) adopted(temporary, id string) bool {
	return f.dir.RegroupedInto(id) == temporary && f.combined[temporary] != nil && f.combined[temporary].since.IsZero()
}

// mayCombine holds a partner to the rules for our own users: combining must not expose a protected group's speech.
func (f *Function) mayCombine(p *partner, id string, element *config.Regrouped) error {
	g, into := valueOf(f.live(id)).seen, f.dir.RegroupedInto(id)
	switch {
	case g == nil || !p.opened[id] || g.Temporary() || g.Disabled || g.Preconfigured || into != "" && into != element.TemporaryGroup:
		return refusal{status: 403, text: "the group cannot be combined"}
	case g.Protected && !*cmp.Or(element.ProtectMedia, new(true)):
		return refusal{status: 403, text: "the group is protected, and the temporary group is not"}
	case f.dir.CheckGroup(directory.Group{ID: element.TemporaryGroup}) != nil, valueOf(f.dir.Group(element.TemporaryGroup)).Template != "":
		return refusal{status: 403, text: "the temporary group's ID is taken, or is no URI"}
	}
	return nil
}

func (f *Function) ownConstituents(temporary string) []string {
	return slices.DeleteFunc(slices.Clone(valueOf(f.dir.Group(temporary)).Constituents), func(id string) bool { return f.home(id) != nil })
}

// setCombined puts a partner's temporary group in the directory with those of our groups, or with none takes it out.
func (f *Function) setCombined(id string, ours []string) {
	c, before := f.combined[id], valueOf(f.dir.Group(id))
	entry := directory.Group{ID: id, Owner: c.element.Requestor, Protected: *cmp.Or(c.element.ProtectMedia, new(true))}
	if m := f.mirrors[id]; m != nil {
		entry.Name, entry.Chat = m.given.DisplayName, groupOf(m.given).Chat
	}
	for _, constituent := range c.element.Constituents {
		p, into := f.home(constituent), f.dir.RegroupedInto(constituent)
		if !slices.Contains(entry.Constituents, constituent) &&
			(slices.Contains(ours, constituent) || p != nil && p == f.home(id) && constituent != id && (into == "" || into == id)) {
			entry.Constituents = append(entry.Constituents, constituent)
		}
	}
	if len(ours) > 0 && slices.Equal(entry.Constituents, before.Constituents) &&
		entry.Name == before.Name && entry.Chat == before.Chat && entry.Protected == before.Protected {
		return
	}
	if len(ours) == 0 || f.dir.SetGroup(entry) != nil {
		delete(f.combined, id)
		f.dir.RemoveGroup(id)
	}
	for _, constituent := range slices.Concat([]string{id}, before.Constituents, c.element.Constituents) {
		f.documentChanged(constituent)
	}
	f.emit(DirectoryChanged{id})
}

// reviewCombined keeps only those of our groups in a partner's temporary group that may still be in it.
func (f *Function) reviewCombined(id string) {
	p, element := f.home(id), &f.combined[id].element
	f.setCombined(id, slices.DeleteFunc(f.ownConstituents(id), func(c string) bool { return p == nil || f.mayCombine(p, c, element) != nil }))
}

// adoptTemporary makes up for notifications that were lost, with the link or with a restart.
func (f *Function) adoptTemporary(doc *config.Group) {
	element := config.Regrouped{
		TemporaryGroup: doc.URI, Requestor: cmp.Or(doc.Owner, f.home(doc.URI).GMS), Constituents: constituentsOf(doc), Priority: doc.Priority,
		ProtectMedia: doc.ProtectMedia, ProtectFloorControl: doc.ProtectFloorControl, MulticastFloorControl: doc.MulticastFloorControl,
	}
	ours := slices.DeleteFunc(slices.Clone(element.Constituents), func(id string) bool {
		return f.mayCombine(f.home(doc.URI), id, &element) != nil
	})
	if old := f.combined[doc.URI]; old != nil || len(ours) > 0 {
		f.combined[doc.URI] = &combined{element, valueOf(old).since}
		f.setCombined(doc.URI, ours)
	}
}

// temporaryGone makes up for a lost teardown.
func (f *Function) temporaryGone(id string) {
	if c := f.combined[id]; c != nil && f.now.Sub(c.since) >= formingTime {
		f.setCombined(id, nil)
	} else if c != nil {
		f.timers.Set(timer{temporary: id}, c.since.Add(formingTime))
	}
}
