package presence_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/pidf"
)

var (
	ann  = directory.Client{User: "s:ann", ID: "c:ann"}
	ann2 = directory.Client{User: "s:ann", ID: "c:ann2"}
	bob  = directory.Client{User: "s:bob", ID: "c:bob"}
	boss = directory.Client{User: "s:boss", ID: "c:boss"}
)

func newDirectory(t testing.TB) *directory.Directory {
	all := []directory.Member{{User: ann.User}, {User: bob.User, Priority: 7}, {User: boss.User}}
	dir, err := directory.New([]directory.User{
		{ID: ann.User, DataID: "d:ann", MaxAffiliations: 2, Aliases: []string{"a:driver", "a:medic"}},
		{ID: bob.User, ImplicitGroups: []string{"g:fire"}, Aliases: []string{"a:driver"}},
		{ID: boss.User, Rights: directory.DispatcherRights(), Aliases: []string{"a:driver"}},
	}, []directory.Group{
		{ID: "g:fire", Members: all}, {ID: "g:rail", Members: all}, {ID: "g:sea", Members: all},
		{ID: "g:staff", Members: all[2:]}, {ID: "g:spare", Members: all, Preconfigured: true, Chat: true},
	})
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// A rig runs a function, and describes each output in a line.
type rig struct {
	*testing.T
	dir  *directory.Directory
	f    *presence.Function
	now  time.Time
	last []presence.Output
	ids  map[presence.ID]string // whose dialog each is
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, dir: newDirectory(t), now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), ids: map[presence.ID]string{}}
	var err error
	if r.f, err = presence.NewFunction(presence.Config{Directory: r.dir, Host: "h", PSI: "sip:psi@h", AliasLimits: map[string]int{"a:driver": 1}}); err != nil {
		t.Fatal(err)
	}
	r.do(presence.AddClient{Client: ann})
	r.do(presence.AddClient{Client: bob}, "+ c:bob g:fire")
	r.do(presence.AddClient{Client: boss})
	return r
}

func (r *rig) do(ev presence.Event, want ...string) {
	r.Helper()
	if got := r.handle(ev); !slices.Equal(got, want) {
		r.Errorf("after %T\ngot  %q\nwant %q", ev, got, want)
	}
}

func (r *rig) handle(ev presence.Event) (lines []string) {
	r.Helper()
	out, err := r.f.Handle(r.now, ev)
	if err != nil {
		return []string{err.Error()}
	}
	var changed string
	for _, o := range out {
		switch o := o.(type) {
		case presence.SetGroup:
			if changed = o.Group.ID; r.dir.SetGroup(o.Group) != nil {
				r.Fatalf("the directory refuses %+v", o.Group)
			}
		case presence.RemoveGroup:
			changed = o.Group
			r.dir.RemoveGroup(changed)
		default:
			lines = append(lines, r.describe(o))
		}
	}
	if changed != "" {
		lines = append(lines, r.handle(presence.GroupChanged{Group: changed})...)
	}
	r.last = out
	return lines
}

func (r *rig) describe(o presence.Output) string {
	switch o := o.(type) {
	case presence.SendResponse:
		line := fmt.Sprint(o.Response.Status)
		for _, w := range o.Response.Header.Warnings() {
			line += fmt.Sprintf("/%d", w.Code)
		}
		return line
	case presence.SendNotify:
		return strings.Join(strings.Fields(r.ids[o.Dialog]+" sees "+describeBody(o.Request.Body)+" "+o.Request.Header.Get("Subscription-State")), " ")
	case presence.SendRequest:
		return o.Client.ID + " gets " + describeBody(o.Request.Body)
	case presence.AliasesChanged:
		return "aliases of " + o.User[2:]
	case presence.Affiliated:
		return "+ " + o.Client.ID + " " + o.Group + map[bool]string{true: " (data)"}[o.MCData]
	case presence.Deaffiliated:
		return "- " + o.Client.ID + " " + o.Group + map[bool]string{true: " (data)"}[o.MCData]
	}
	return fmt.Sprint(o)
}

func describeBody(body callsetup.Body) string {
	var words []string
	for _, p := range body {
		if doc, err := pidf.Parse(p.Data); err == nil {
			for _, t := range doc.Tuples {
				words = append(words, t.ID)
				for _, a := range t.Affiliations {
					words = append(words, strings.TrimSuffix(a.Group+a.Client+"="+a.Status.String(), "="))
				}
				for _, a := range slices.Concat(t.Aliases, t.MemberAliases) {
					words = append(words, strings.TrimSuffix(a.ID+"="+a.Status.String(), "="))
				}
			}
			words = append(words, doc.PublishID, doc.AliasPublishID, doc.GroupStatus.String(), doc.ModifiedBy, doc.RegroupAlias)
			if doc.CallOngoing != nil && *doc.CallOngoing {
				words = append(words, "in-call")
			}
		} else if doc, err := callsetup.ParseSettings(p.Data); err == nil {
			for _, c := range doc.Clients {
				words = append(words, c.ClientID+"="+c.AnswerMode.String())
			}
		} else if doc, err := mcpttinfo.ParseRegroup(p.Data); err == nil {
			words = slices.Concat(words, []string{doc.Action.String(), doc.URI, doc.PreconfiguredGroup}, doc.Groups, doc.Users)
		} else if doc, err := mcpttinfo.ParseAffiliationCommand(p.Data); err == nil {
			words = append(words, doc.Affiliate...)
		}
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

// A draft is a request, written without the module's codecs.
type draft struct{ *callsetup.Request }

func newDraft(method callsetup.Method, target, more string) draft {
	d := draft{&callsetup.Request{Method: method, Header: callsetup.Header{{Name: "Event", Value: "presence"}, {Name: "Expires", Value: "4294967295"}}}}
	d.Body.Add(mcpttinfo.ContentType, []byte(`<mcpttinfo><mcptt-Params><mcptt-request-uri>`+target+`</mcptt-request-uri>`+more+`</mcptt-Params></mcpttinfo>`))
	return d
}

func (d draft) with(name, value string) draft {
	d.Header.Set(name, value)
	return d
}

func (d draft) without(name string) draft {
	d.Header.Del(name)
	return d
}

func (d draft) part(contentType, data string) draft {
	d.Body.Add(contentType, []byte(data))
	return d
}

// replacing edits every part.
func (d draft) replacing(old, text string) draft {
	for i, p := range d.Body {
		d.Body[i].ContentType = strings.ReplaceAll(p.ContentType, old, text)
		d.Body[i].Data = []byte(strings.ReplaceAll(string(p.Data), old, text))
	}
	return d
}

func (d draft) forData() draft { return d.replacing("mcptt", "mcdata").replacing("s:ann", "d:ann") }

func elements(format string, items []string) (text string) {
	for _, item := range items {
		text += fmt.Sprintf(format, item)
	}
	return text
}

func publication(c directory.Client, namespace, status, publishID string) draft {
	return newDraft("PUBLISH", c.User, "").part(pidf.ContentType, `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:`+namespace+
		`:1.0" entity="`+c.User+`"><tuple id="`+c.ID+`"><status>`+status+`</status></tuple>`+publishID+`</presence>`)
}

func wants(c directory.Client, groups ...string) draft {
	return publication(c, "mcpttPresInfo", elements(`<m:affiliation group=%q/>`, groups), `<m:p-id>#1</m:p-id>`)
}

func activates(c directory.Client, aliases ...string) draft {
	return publication(c, "mcpttPresInfoFA", elements(`<m:functionalAlias functionalAliasID=%q/>`, aliases), `<m:p-id-fa>#2</m:p-id-fa>`)
}

func watches(target string) draft { return newDraft("SUBSCRIBE", target, "") }

func watchesAliases(user string) draft {
	return newDraft("SUBSCRIBE", user, `<anyExt><request-type>functional-alias-status-determination</request-type></anyExt>`)
}

func suggests(user, group string) draft {
	return newDraft("MESSAGE", user, "").part(mcpttinfo.AffiliationCommandContentType, `<command-list><affiliate><group>`+group+`</group></affiliate></command-list>`)
}

func regroups(action, id string, groups, users []string) draft {
	return newDraft("MESSAGE", "", "").part(mcpttinfo.RegroupContentType, `<mcpttregroup><mcpttregroup-Params>`+
		`<preconfigured-group>g:spare</preconfigured-group><mcptt-regroup-uri>`+id+`</mcptt-regroup-uri><regroup-action>`+action+`</regroup-action>`+
		`<groups-for-regroup>`+elements("<group>%s</group>", groups)+`</groups-for-regroup>`+
		`<users-for-regroup>`+elements("<user>%s</user>", users)+`</users-for-regroup></mcpttregroup-Params></mcpttregroup>`)
}

// send hands in a request, and returns its ID.
func (r *rig) send(from directory.Client, d draft, want ...string) presence.ID {
	r.Helper()
	id := r.f.NewID()
	r.ids[id] = from.ID[2:]
	r.do(presence.ReceiveRequest{ID: id, Client: from, Request: d.Request}, want...)
	return id
}

func (r *rig) header(name string) string {
	return r.last[0].(presence.SendResponse).Response.Header.Get(name)
}

func (r *rig) wait(d time.Duration, want ...string) {
	r.Helper()
	if at, ok := r.f.Deadline(); !ok || !at.Equal(r.now.Add(d)) {
		r.Errorf("the deadline is in %v (%v), want %v", at.Sub(r.now), ok, d)
	}
	r.now = r.now.Add(d)
	r.do(presence.Tick{}, want...)
}
