package management

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xcapnode"
	"github.com/go-mcptt/mcptt/xmlext"
)

const maxDocumentName = 1024

var errNoRight = refusal{status: 403, text: "the user lacks the right to do that"}

// A change is a user's request that has passed its checks and waits for the store.
type change struct {
	request ReceiveHTTP
	before  *directory.Group // nil to create
	after   *directory.Group // nil to delete
	made    *made
	draft   draft
	created bool // the document or the node is new
}

// mayChange gives a user's permanent group to all who manage groups, and a temporary
// one to those of its members who may regroup, so that none outlasts its owner's shift.
func (f *Function) mayChange(u *directory.User, g *group) error {
	member := f.isMember(g.seen.ID, u.ID)
	switch {
	case g.made == nil:
		return refusal{status: 403, text: "the group is configured by the operator"}
	case g.seen.Temporary() && u.Rights.Regroup && (member || g.seen.Owner == u.ID), u.Rights.ManageGroups:
		return nil
	}
	return errNoRight
}

// plan checks a PUT, POST or DELETE against things as they are when its turn has come.
func (f *Function) plan(r ReceiveHTTP) (c *change, err error) {
	u, g := f.userOf(r.From), f.at(r.Path)
	if u == nil {
		return nil, errNoRight
	}
	c = &change{request: r}
	if g == nil {
		err = f.planCreation(u, c)
	} else {
		err = f.planUpdate(u, g, c)
	}
	switch {
	case err != nil:
		return nil, err
	case c.after == nil:
		c.draft = draft{id: c.before.ID}
		return c, nil
	}
	if err := f.dir.CheckGroup(*c.after); err != nil {
		return nil, constraint(err.Error())
	}
	c.draft, err = f.draft(c.after, c.made)
	if errors.Is(err, xmlext.ErrInvalid) {
		return nil, notValid(err)
	} else if err == nil && f.store.size+c.draft.size-valueOf(g).size > maxUserBytes {
		return nil, refusal{status: 507, text: "users' groups take too much room"}
	}
	return c, err
}

// planCreation checks a new group or temporary group (TS 24.481 6.3.2.3 and 6.3.14.3.1).
func (f *Function) planCreation(u *directory.User, c *change) error {
	r := c.request
	switch p := r.Path; {
	case r.Method == methodDelete:
		return errNoDocument
	case p.Node != "":
		return nodeRefusal(xcapnode.NoParent)
	case r.Method == methodPut && !u.Rights.ManageGroups, r.Method == methodPost && !u.Rights.Regroup:
		return errNoRight
	case r.IfMatch != "":
		return errPrecondition
	case p.User == "" || p.Name == "" || len(p.String()) > maxDocumentName:
		return errNoDocument
	case p.User != f.cfg.CreationXUI && p.User != u.ID && p.User != u.DataID:
		return refusal{status: 403, text: "the tree is another user's"}
	case len(f.paths) >= f.cfg.MaxUserGroups:
		return refusal{status: 507, text: "users have made too many groups"}
	}
	doc, err := f.parseGiven(r)
	if err != nil {
		return err
	}
	doc.Owner = u.ID
	entry := groupOf(doc)
	switch {
	case r.Method == methodPost:
		err = f.checkRegroup(u, &entry)
	case doc.Temporary != nil:
		err = constraint("a temporary group is made by a GMOP request")
	}
	c.after, c.made, c.created = &entry, &made{path: r.Path, given: doc}, true
	return cmp.Or(err, f.checkID(entry.ID))
}

// checkRegroup also makes sure that combining groups lets nobody in, and exposes nothing.
// A group that cannot be combined gives 403 (TS 24.481 6.3.14.3).
func (f *Function) checkRegroup(u *directory.User, entry *directory.Group) error {
	if len(entry.Constituents) < 2 {
		return constraint("a temporary group combines at least two groups")
	}
	if !slices.ContainsFunc(entry.Constituents, func(id string) bool { return f.home(id) == nil || f.isMember(id, u.ID) }) {
		return errNotMember
	}
	entry.Members = nil
	protectData := entry.ProtectsData()
	for _, id := range entry.Constituents {
		if f.home(id) != nil { // its owner decides; what we cannot see counts as protected
			theirs := groupOf(cmp.Or(valueOf(f.mirrors[id]).given, new(config.Group)))
			entry.Protected, protectData = entry.Protected || theirs.Protected, protectData || theirs.ProtectsData()
			continue
		}
		g, err := f.readable(u, config.GroupPath(id))
		switch {
		case g == nil && f.live(id) == nil:
			return refusal{status: 403, text: fmt.Sprintf("there is no group %.255q", id)}
		case err != nil:
			return err
		case g.seen.Disabled || g.seen.Preconfigured:
			return refusal{status: 403, text: id + " takes no calls"}
		case g.seen.Temporary() || f.dir.RegroupedInto(id) != "":
			return refusal{status: 403, text: id + " is a temporary group, or part of one"}
		}
		entry.Protected, protectData = entry.Protected || g.seen.Protected, protectData || g.seen.ProtectsData()
	}
	entry.ProtectedData = nil
	if protectData != entry.Protected {
		entry.ProtectedData = &protectData
	}
	return nil
}

// checkID offers another ID for one that is taken, empty or no SIP URI.
func (f *Function) checkID(id string) error {
	isAlias := func(u *directory.User) bool { return slices.Contains(u.Aliases, id) }
	if strings.HasPrefix(id, "sip:") && f.dir.CheckGroup(directory.Group{ID: id}) == nil &&
		f.dir.Group(id) == nil && f.dir.DataUser(id) == nil && f.home(id) == nil &&
		id != f.cfg.GMS && id != f.cfg.CreationXUI && !slices.Contains(f.cfg.Reserved, id) && !slices.ContainsFunc(f.dir.Users(), isAlias) {
		return nil
	}
	var random [8]byte
	if _, err := io.ReadFull(f.cfg.Rand, random[:]); err != nil {
		return err
	}
	return refusal{status: 409, conflict: &config.XCAPConflict{NotUnique: &config.Duplicate{
		Phrase: "the group ID is taken, or is no SIP URI",
		Fields: []config.TakenField{
			{Field: "group/list-service/@uri", Alternatives: []string{fmt.Sprintf("sip:group-%x@%s", random, f.cfg.Domain)}},
		},
	}}}
}

// planUpdate checks the replacement or deletion of a group (RFC 4825 8.2 and 8.4, and TS 24.481 6.3.15.3.1 and 7.2.12.1).
func (f *Function) planUpdate(u *directory.User, g *group, c *change) error {
	r := c.request
	if r.Method == methodPost { // a regroup needs a path that is free
		return cmp.Or(f.checkID(g.seen.ID), error(errNoRight))
	}
	if err := f.mayChange(u, g); err != nil {
		return err
	}
	now, err := f.render(g)
	c.before = f.dir.Group(g.seen.ID)
	switch {
	case err != nil:
		return err
	case r.IfMatch != "" && !matches(r.IfMatch, now.whole.tag), matches(r.IfNoneMatch, now.whole.tag):
		return errPrecondition
	case r.Path.Node != "" && !c.before.Temporary():
		if err := c.editNode(now.whole); err != nil {
			return err
		}
	case r.Method == methodDelete && f.dir.RegroupedInto(c.before.ID) != "":
		return refusal{status: 403, text: "the group is part of a temporary group"}
	case r.Method == methodDelete && r.Path.Node == "":
		return nil
	case c.before.Temporary():
		return refusal{status: 403, text: "a temporary group can only be torn down"}
	}
	doc, err := f.parseGiven(c.request)
	switch {
	case err != nil:
		return err
	case doc.URI != c.before.ID || doc.Temporary != nil:
		return constraint("a group keeps its ID, and cannot become temporary")
	}
	doc.Owner = c.before.Owner
	entry := groupOf(doc)
	entry.DualFloor, entry.NoQueueing = c.before.DualFloor, c.before.NoQueueing
	c.after, c.made = &entry, &made{path: g.made.path, given: doc}
	return nil
}

// parseGiven returns the group document in a PUT, or in a request to regroup.
func (f *Function) parseGiven(r ReceiveHTTP) (doc *config.Group, err error) {
	switch {
	case r.Method == methodPut && hasType(r, config.GroupContentType):
		doc, err = config.ParseGroup(r.Body)
	case r.Method == methodPost && hasType(r, config.GroupOperationContentType):
		var op *config.GroupOperation
		op, err = config.ParseGroupOperation(r.Body)
		if err == nil && op.Regroup == nil {
			return nil, refusal{status: 403, text: "the operation is not one for clients"}
		} else if err == nil {
			doc = op.Regroup
		}
	default:
		return nil, refusal{status: 415, text: "the body is not of the type that the method takes"}
	}
	switch {
	case errors.Is(err, xmlext.ErrMalformed):
		return nil, refusal{status: 409, conflict: &config.XCAPConflict{NotWellFormed: &config.Cause{Phrase: phraseOf(err)}}}
	case err != nil:
		return nil, notValid(err)
	}
	if name, found := doc.NotUnderstood(); found {
		return nil, constraint(fmt.Sprintf("the element %.80q must be understood, and is not", name.Local))
	}
	f.fillDefaults(doc)
	return doc, mergeRules(doc)
}

func notValid(err error) error {
	return refusal{status: 409, conflict: &config.XCAPConflict{NotValid: &config.Cause{Phrase: phraseOf(err)}}}
}

// phraseOf keeps what an error quotes from a bad document out of the way of XML.
func phraseOf(err error) string { return strings.Trim(fmt.Sprintf("%+.300q", err), `"`) }

// apply puts a saved change in force, unless the directory has moved on meanwhile.
func (f *Function) apply(c *change) bool {
	id := c.draft.id
	temporary := f.dir.RegroupedInto(id)
	if f.dir.Group(id) != c.before || c.after != nil && f.dir.SetGroup(*c.after) != nil {
		f.refuse(c.request, constraint("the group or its members changed during the request"))
		return false
	}
	answer := SendHTTP{ID: c.request.ID, Status: 200}
	if c.after == nil {
		f.dir.RemoveGroup(id)
		f.changedDirectory(id, temporary)
		f.emit(answer)
		return true
	}
	f.changedDirectory(id, temporary)
	g := f.groups[id]
	g.made, f.paths[c.made.path] = c.made, id
	f.endFormation(c.request.ID, true)
	r, err := f.render(g)
	if err == nil {
		answer.ETag = quoted(r.whole.tag)
		if c.request.Method == methodPost {
			answer.ContentType = config.GroupOperationContentType
			answer.Body, err = (&config.GroupOperation{CreatedETag: r.whole.tag}).Marshal()
		} else if c.created {
			answer.Status = 201
		}
	}
	if err != nil {
		f.refuse(c.request, err)
	} else {
		f.emit(answer)
	}
	return true
}
