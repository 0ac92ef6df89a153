package affiliation_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/pidf"
)

// A rig runs a machine against a scripted server, and describes each output in a line.
type rig struct {
	*testing.T
	m         *affiliation.Machine
	now       time.Time
	pending   []affiliation.ID // requests with no response yet
	dialogs   []affiliation.ID
	last      *callsetup.Request
	publishID string
	out       []affiliation.Output
}

func newRig(t *testing.T, cfg affiliation.Config) *rig {
	cfg.User, cfg.ClientID, cfg.Server, cfg.Rand = "s:ann", "c:1", "s:server", rand.NewChaCha8([32]byte{})
	m, err := affiliation.NewMachine(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return &rig{T: t, m: m, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
}

// watching returns a machine that follows its own affiliations, which are as given.
func watching(t *testing.T, state string) *rig {
	r := newRig(t, affiliation.Config{})
	r.do(affiliation.Authorized{}, "SUBSCRIBE")
	r.answer(200)
	r.notify(0, state)
	return r
}

func join(groups ...string) affiliation.Affiliate {
	return affiliation.Affiliate{Result: 1000, Change: affiliation.Change{Join: groups}}
}

func leave(groups ...string) affiliation.Affiliate {
	return affiliation.Affiliate{Result: 1000, Change: affiliation.Change{Leave: groups}}
}

func (r *rig) do(ev affiliation.Event, want ...string) {
	r.Helper()
	if got := r.handle(ev); !slices.Equal(got, want) {
		r.Fatalf("after %T\ngot  %q\nwant %q", ev, got, want)
	}
}

// handle leaves out the reports of state, and the 200 to a request.
func (r *rig) handle(ev affiliation.Event) (lines []string) {
	var err error
	if r.out, err = r.m.Handle(r.now, ev); err != nil {
		return []string{"refused: " + strings.TrimPrefix(err.Error(), "affiliation: ")}
	}
	for _, o := range r.out {
		switch o := o.(type) {
		case affiliation.OpenDialog:
			r.pending, r.dialogs, r.last = append(r.pending, o.Dialog), append(r.dialogs, o.Dialog), o.Request
			lines = append(lines, "SUBSCRIBE")
		case affiliation.SendRequest:
			r.pending, r.last = append(r.pending, o.ID), o.Request
			lines = append(lines, r.describe(o))
		case affiliation.Completed:
			lines = append(lines, strings.TrimSuffix("done: "+strings.TrimPrefix(fmt.Sprint(o.Err), "affiliation: "), ": <nil>"))
		case affiliation.SendResponse:
			if o.Response.Status != 200 {
				lines = append(lines, fmt.Sprint(o.Response.Status))
			}
		case affiliation.AffiliationsChanged, affiliation.AliasesChanged:
		default:
			lines = append(lines, strings.TrimPrefix(fmt.Sprintf("%T", o), "affiliation."))
		}
	}
	return lines
}

func (r *rig) describe(o affiliation.SendRequest) string {
	words := []string{string(o.Request.Method)}
	if o.Dialog != 0 {
		words[0] = "re-" + words[0]
	}
	if part, ok := o.Request.Body.Find(pidf.ContentType); ok {
		doc, err := pidf.Parse(part.Data)
		if err != nil {
			r.Fatal(err)
		}
		t := doc.Tuples[0]
		if r.publishID = doc.PublishID + doc.AliasPublishID; t.ID != "c:1" {
			words = append(words, t.ID)
		}
		for _, a := range t.Affiliations {
			words = append(words, a.Group)
		}
		for _, a := range t.Aliases {
			words = append(words, a.ID)
		}
		if t.TakeOver != nil {
			words = append(words, "take-over")
		}
	}
	if o.Request.Header.Get("Expires") == "0" {
		words = append(words, "expires")
	}
	if etag := o.Request.Header.Get("SIP-If-Match"); etag != "" {
		words = append(words, "if", etag)
	}
	return strings.Join(words, " ")
}

// answer responds to the oldest request.
func (r *rig) answer(status int, want ...string) {
	r.Helper()
	r.answerWith(status, "Server", "rig", want...)
}

func (r *rig) answerWith(status int, header, value string, want ...string) {
	r.Helper()
	id := r.pending[0]
	r.pending = r.pending[1:]
	r.do(affiliation.ReceiveResponse{ID: id, Response: &callsetup.Response{Status: status, Header: callsetup.Header{{Name: header, Value: value}}}}, want...)
}

// notification writes a state such as "g:a g:b=affiliating c:2 a:x #". A word "c:…"
// starts another client, and "#" names the last publication.
func (r *rig) notification(dialog int, subscription, state string) affiliation.Event {
	doc, end := `<presence entity="s:ann"><tuple id="c:1"><status>`, ""
	for word := range strings.FieldsSeq(state) {
		id, status, _ := strings.Cut(word, "=")
		status, expires, _ := strings.Cut(status, "@")
		switch id[0] {
		case 'c':
			doc += `</status></tuple><tuple id="` + id + `"><status>`
		case 'g':
			doc += fmt.Sprintf(`<affiliation group=%q status=%q expires=%q/>`, id, status, expires)
		case 'a':
			doc += fmt.Sprintf(`<functionalAlias functionalAliasID=%q status=%q/>`, id, status)
		default:
			end += strings.Replace(id, "#", "<p-id>"+r.publishID+"</p-id>", 1)
		}
	}
	req := &callsetup.Request{Method: "NOTIFY", Header: callsetup.Header{{Name: "Subscription-State", Value: subscription}}}
	req.Body.Add(pidf.ContentType, []byte(doc+`</status></tuple>`+end+`</presence>`))
	return affiliation.ReceiveNotify{Dialog: r.dialogs[dialog], Request: req}
}

func (r *rig) notify(dialog int, state string, want ...string) {
	r.Helper()
	r.do(r.notification(dialog, "active", state), want...)
}

// wait goes on to the deadline, which must lie between d and half as much again.
func (r *rig) wait(d time.Duration, want ...string) {
	r.Helper()
	at, ok := r.m.Deadline()
	if left := at.Sub(r.now); !ok || left < d || left > d+d/2 {
		r.Fatalf("the deadline is in %v (%v), want %v", left, ok, d)
	}
	r.now = at
	r.do(affiliation.Tick{}, want...)
}

func (r *rig) idle() {
	r.Helper()
	if at, ok := r.m.Deadline(); ok {
		r.Errorf("a timer runs for %v more", at.Sub(r.now))
	}
}
