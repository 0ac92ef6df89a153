package shortdata

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
)

const fire = "sip:fire"

var start = time.Unix(1_800_000_000, 0)

// A rig is a server and the clients a, b, b2 (b's second), c and x. All but x are
// members of fire, and all of those but c are affiliated.
type rig struct {
	testing.TB
	now      time.Time
	dir      *directory.Directory
	server   *Function
	machines map[string]*Machine
	keys     map[string]Keys // by client
}

func client(name string) directory.Client { return directory.Client{User: "sip:" + name[:1], ID: name} }

func newRig(t testing.TB) *rig {
	r := &rig{TB: t, now: start, dir: new(directory.Directory), machines: map[string]*Machine{}, keys: map[string]Keys{}}
	var all []directory.Client
	for _, name := range []string{"a", "b", "b2", "c", "x"} {
		all = append(all, client(name))
		r.setUser(name, func(*directory.User) {})
		r.machines[name] = keytest.Must(NewMachine(Config{
			User: client(name).User, ClientID: name, Server: "sip:psi", Rand: rand.Reader, Keys: func(string) Keys { return r.keys[name] },
		}))
	}
	r.setGroup(func(*directory.Group) {})
	r.server = keytest.Must(NewFunction(FunctionConfig{
		Directory: r.dir, PSI: "sip:psi",
		Clients: func(user string) []directory.Client {
			return slices.DeleteFunc(slices.Clone(all), func(c directory.Client) bool { return c.User != user })
		},
		Affiliates: func(group string) []directory.Client { return map[string][]directory.Client{fire: all[:3]}[group] },
	}))
	return r
}

func (r *rig) setUser(name string, change func(*directory.User)) {
	u := directory.User{ID: client(name).User, Rights: directory.StandardRights()}
	if change(&u); r.dir.SetUser(u) != nil {
		r.Fatalf("bad user %+v", u)
	}
}

func (r *rig) setGroup(change func(*directory.Group)) {
	g := directory.Group{ID: fire, Members: []directory.Member{{User: "sip:a"}, {User: "sip:b"}, {User: "sip:c"}}}
	if change(&g); r.dir.SetGroup(g) != nil {
		r.Fatalf("bad group %+v", g)
	}
}

// text is for a user if to has one letter, and otherwise for a group.
func text(to string, notify mcdata.DispositionRequest) Message {
	m := Message{To: "sip:" + to, Payloads: mcdata.Text("Gate 4").Payloads, Notify: notify}
	if len(to) > 1 {
		m.To, m.Group = "", m.To
	}
	return m
}

// post returns a message and its request.
func (r *rig) post(name string, m Message) (Message, *callsetup.Request) {
	out := keytest.Must(r.machines[name].Handle(r.now, Post{m}))
	return out[0].(Posted).Message, out[1].(SendRequest).Request
}

// serve hands the server a request.
func (r *rig) serve(name string, req *callsetup.Request) []Output {
	return keytest.Must(r.server.Handle(r.now, ReceiveRequest{Client: client(name), Request: req}))
}

// relayed returns a message as its first recipient gets it.
func (r *rig) relayed(name string, m Message) (Message, ReceiveRequest) {
	m, req := r.post(name, m)
	return m, ReceiveRequest{Request: r.serve(name, req)[1].(SendRequest).Request}
}

func (r *rig) tell(name string, ev Event) []Output {
	return keytest.Must(r.machines[name].Handle(r.now, ev))
}

func (r *rig) expect(out []Output, want string) {
	r.Helper()
	var lines []string
	for _, o := range out {
		lines = append(lines, describe(o))
	}
	if got := strings.Join(lines, "; "); got != want {
		r.Fatalf("\n got: %s\nwant: %s", got, want)
	}
}

func describe(o Output) string {
	switch o := o.(type) {
	case SendResponse:
		if warnings := o.Response.Header.Warnings(); len(warnings) > 0 {
			return fmt.Sprintf("%d/%d", o.Response.Status, warnings[0].Code)
		}
		return fmt.Sprint(o.Response.Status)
	case SendRequest:
		what := "message"
		if c := keytest.Must(readContents(o.Request.Body)); c.signalling == nil {
			what = c.notifications[0].Disposition.String()
		}
		return strings.TrimSpace(o.Client.ID + " " + what)
	case Received:
		return fmt.Sprintf("%s from %s, encrypted %t", o.Message.Text(), o.Message.From, o.Message.Encrypted)
	case Notified:
		return fmt.Sprintf("%v by %s", o.Notification.Disposition, o.Notification.From)
	}
	return strings.TrimPrefix(fmt.Sprintf("%T", o), "shortdata.")
}

// edited returns a copy of a request with other contents.
func edited(req *callsetup.Request, change func(*contents)) *callsetup.Request {
	c := keytest.Must(readContents(req.Body))
	change(c)
	return keytest.Must(c.request("P-Asserted-Service"))
}
