package management

import (
	"errors"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

// A pure package cannot have these from net/http.
const methodGet, methodHead, methodPut, methodPost, methodDelete = "GET", "HEAD", "PUT", "POST", "DELETE"

// maxPlainOperation bounds the GMOP body of a user who may only ask for a document.
const maxPlainOperation = 16 << 10

// A refusal is an HTTP status with its reason, or a 409 with its cause (RFC 4825 11).
type refusal struct {
	status   int
	text     string
	conflict *config.XCAPConflict
	readOnly bool // with 405: even of a group
}

func (r refusal) Error() string { return r.text }

var (
	errNoDocument   = refusal{status: 404, text: "there is no such document"}
	errNotMember    = refusal{status: 403, text: "the user is not a member of the group"}
	errPrecondition = refusal{status: 412, text: "the document is not the version that was expected"}
)

func constraint(phrase string) error {
	return refusal{status: 409, conflict: &config.XCAPConflict{Constraint: &config.Cause{Phrase: phrase}}}
}

func (f *Function) refuse(r ReceiveHTTP, err error) {
	why, ok := errors.AsType[refusal](err)
	if !ok {
		why = refusal{status: 500, text: err.Error()}
	}
	a := SendHTTP{ID: r.ID, Status: why.status, ContentType: "text/plain; charset=utf-8", Body: []byte(why.text + "\n")}
	if why.conflict != nil {
		if body, err := why.conflict.Marshal(); err == nil {
			a.ContentType, a.Body = config.XCAPConflictContentType, body
		}
	}
	if a.Status == 405 {
		a.Allow = "GET, HEAD"
		if ForGroups(r.Path) && !why.readOnly {
			a.Allow += ", PUT, POST, DELETE"
		}
	}
	f.emit(a)
	f.endFormation(r.ID, false)
}

func (f *Function) request(r ReceiveHTTP) {
	if err := f.serve(r); err != nil {
		f.refuse(r, err)
	}
}

func (f *Function) serve(r ReceiveHTTP) error {
	u := f.userOf(r.From)
	switch {
	case r.Partner != "":
		return f.servePartner(r)
	case u == nil:
		return refusal{status: 403, text: "the user is unknown or disabled"}
	case r.Path.AUID == config.GroupKeysAUID:
		return refusal{status: 403, text: "group keys are only sent by SIP"} // TS 24.481 6.3.14.3.1
	case r.Method == methodGet || r.Method == methodHead:
		return f.get(u, r)
	case !ForGroups(r.Path) || !slices.Contains([]string{methodPut, methodPost, methodDelete}, r.Method):
		return refusal{status: 405, text: "the method is not allowed"}
	case r.Method == methodPost && r.Path.Node != "":
		return refusal{status: 403, text: "the operation is not one for clients"} // TS 24.481 6.3.14.3.2
	case r.Method == methodPost:
		if op, err := parseOperation(r); err == nil && op.GetWithoutMembers {
			return f.get(u, r)
		}
	}
	switch {
	case !u.Rights.ManageGroups && !u.Rights.Regroup:
		return errNoRight
	case r.Path.User == "" && f.home(r.Path.Name) != nil:
		return refusal{status: 403, text: "the group is a partner's"}
	case len(f.store.changes) >= maxWaitingChanges:
		return refusal{status: 503, text: "too many changes wait to be saved"}
	}
	if !f.form(r) {
		f.store.changes = append(f.store.changes, r)
	}
	return nil
}

func hasType(r ReceiveHTTP, contentType string) bool {
	return callsetup.Part{ContentType: r.ContentType}.Is(contentType)
}

// get follows RFC 4825 8.3, and for a POST TS 24.481 6.3.16.
func (f *Function) get(u *directory.User, r ReceiveHTTP) (err error) {
	var doc *document
	switch {
	case ForGroups(r.Path):
		doc, err = f.groupDocument(u, r.Path, r.Method == methodPost)
	case r.Path.AUID == capabilitiesAUID:
		doc, err = capabilitiesAt(r.Path)
	case r.Path.Name == "":
		err = errNoDocument
	default:
		doc, err = f.configuration(r.From, r.Path)
	}
	if err != nil {
		return err
	}
	return f.answerWith(doc, r)
}

func (f *Function) answerWith(doc *document, r ReceiveHTTP) error {
	doc, err := doc.node(r.Path)
	switch {
	case err != nil:
		return err
	case r.IfMatch != "" && !matches(r.IfMatch, doc.tag):
		return errPrecondition
	case r.Method != methodPost && matches(strings.ReplaceAll(r.IfNoneMatch, `W/"`, `"`), doc.tag):
		f.emit(SendHTTP{ID: r.ID, Status: 304, ETag: quoted(doc.tag)})
	default:
		f.emit(SendHTTP{ID: r.ID, Status: 200, ContentType: doc.contentType, ETag: quoted(doc.tag), Body: doc.data})
	}
	return nil
}

func quoted(tag string) string { return `"` + tag + `"` }

// matches compares with a list of entity tags. One without its quotes counts too, since
// that is how xcap-diff and GMOP carry them.
func matches(list, tag string) bool {
	return tag != "" && slices.ContainsFunc(strings.Split(list, ","), func(item string) bool {
		item = strings.TrimSpace(item)
		return item == "*" || strings.Trim(item, `"`) == tag
	})
}

// at returns the group at a path, by its ID or where it was created, or nil.
func (f *Function) at(p config.Path) *group {
	if id, ok := p.Group(); ok {
		return f.live(id)
	}
	p.Node = ""
	return f.live(f.paths[p])
}

// readable applies TS 24.481 7.2.12.1. Whoever may change a group may also read it.
func (f *Function) readable(u *directory.User, p config.Path) (*group, error) {
	g := f.at(p)
	if g == nil {
		return nil, errNoDocument
	}
	if !f.isMember(g.seen.ID, u.ID) && f.mayChange(u, g) != nil {
		return nil, errNotMember
	}
	return g, nil
}

func (f *Function) groupDocument(u *directory.User, p config.Path, withoutMembers bool) (*document, error) {
	if id, _ := p.Group(); f.home(id) != nil {
		return f.mirrorDocument(u, id, withoutMembers)
	}
	g, err := f.readable(u, p)
	if err != nil {
		return nil, err
	}
	r, err := f.render(g)
	switch {
	case err != nil:
		return nil, err
	case withoutMembers:
		return r.view()
	case hidesMembers(r.bare) && f.mayChange(u, g) != nil:
		own := *g.seen
		m, _ := f.dir.Member(own.ID, u.ID)
		own.Members = []directory.Member{m}
		return r.view(f.describe(&own, nil).Members...)
	}
	return r.whole, nil
}
