package controlling_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

const fire = "sip:fire"

// A rig is a function whose users, named by one letter, have one client each. a to d
// are affiliated members of fire, and x is an outsider.
type rig struct {
	testing.TB
	*controlling.Function
	dir     *directory.Directory
	now     time.Time
	away    map[string]bool               // not affiliated
	holders map[string][]directory.Client // of aliases
	legs    map[string]controlling.ID
	names   map[controlling.ID]string
	talkers []controlling.ID
	session string // of the last call seen
	last    []controlling.Output
}

type setup struct {
	users   map[string]*directory.User
	group   *directory.Group
	service *directory.Service
}

func client(name string) directory.Client { return directory.Client{User: "sip:" + name, ID: name} }

func newRig(t testing.TB, options ...func(setup)) *rig {
	t.Helper()
	s := setup{map[string]*directory.User{}, &directory.Group{ID: fire}, &directory.Service{}}
	for _, name := range strings.Split("abcdx", "") {
		s.users[name] = &directory.User{ID: client(name).User, Rights: directory.StandardRights()}
		if name != "x" {
			s.group.Members = append(s.group.Members, directory.Member{User: client(name).User, Priority: 3})
		}
	}
	for _, option := range options {
		option(s)
	}
	var users []directory.User
	for _, u := range s.users {
		users = append(users, *u)
	}
	r := &rig{TB: t, now: time.Unix(1e9, 0), away: map[string]bool{}, legs: map[string]controlling.ID{}, names: map[controlling.ID]string{}}
	var err error
	if r.dir, err = directory.New(users, []directory.Group{*s.group}); err != nil {
		t.Fatal(err)
	}
	r.Function, err = controlling.NewFunction(controlling.Config{
		Host: "host", Directory: r.dir, Service: *s.service, Rand: rand.NewChaCha8([32]byte{}),
		Clients:      func(user string) []directory.Client { return []directory.Client{client(user[4:])} },
		Affiliates:   r.affiliates,
		Talkers:      func(string) []controlling.ID { return r.talkers },
		AliasHolders: func(alias string) []directory.Client { return r.holders[alias] },
		IsAffiliated: func(c directory.Client, group string) bool { return group == fire && !r.away[c.ID] },
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) affiliates(group string) (clients []directory.Client) {
	if g := r.dir.Group(group); g != nil {
		for _, m := range g.Members {
			if !r.away[m.User[4:]] {
				clients = append(clients, client(m.User[4:]))
			}
		}
	}
	return clients
}

func speech() controlling.Media {
	return controlling.Media{Codecs: []sdp.Codec{sdp.AMRWB(99)}, Floor: &sdp.FloorParams{Queueing: true, Priority: new(uint8(5))}}
}

// indications reads "emergency -alert" as emergency-ind true and alert-ind false.
func indications(words string) (in emergency.Indications) {
	for word := range strings.FieldsSeq(words) {
		name, cancels := strings.CutPrefix(word, "-")
		*map[string]**bool{"emergency": &in.Emergency, "peril": &in.ImminentPeril, "alert": &in.Alert}[name] = new(!cancels)
	}
	return in
}

func words(in emergency.Indications) (text string) {
	for i, b := range []*bool{in.Emergency, in.ImminentPeril, in.Alert} {
		if b != nil {
			text += map[bool]string{true: " ", false: " -"}[*b] + []string{"emergency", "peril", "alert"}[i]
		}
	}
	return text
}

func (r *rig) id(name string) controlling.ID {
	id := r.NewID()
	r.names[id] = name
	return id
}

// join is a request for a pre-arranged call.
func (r *rig) join(name, with string) controlling.Join {
	r.legs[name] = r.id(name)
	return controlling.Join{Leg: r.legs[name], Client: client(name), Group: fire, Indications: indications(with), Media: speech()}
}

func (r *rig) private(name string, kind controlling.Kind, to string) controlling.Join {
	join := r.join(name, "")
	join.Kind, join.Group = kind, ""
	for callee := range strings.FieldsSeq(to) {
		join.Targets = append(join.Targets, client(callee).User)
	}
	return join
}

func (r *rig) chat(name, with string) controlling.Join {
	join := r.join(name, with)
	join.Kind = controlling.Chat
	return join
}

func (r *rig) answer(name string) controlling.Event {
	return controlling.Answered{Leg: r.legs[name], Media: speech()}
}

func (r *rig) decline(name string, status int) controlling.Event {
	return controlling.Declined{Leg: r.legs[name], Refusal: controlling.Refusal{Status: status}}
}

func (r *rig) leave(name string) controlling.Event { return controlling.Leave{Leg: r.legs[name]} }

func (r *rig) modify(name, with string) controlling.Event {
	return controlling.Modify{Leg: r.legs[name], Indications: indications(with), Media: speech()}
}

func (r *rig) alert(name, with string) controlling.Event {
	return controlling.Alert{Request: r.id(name), Client: client(name), Group: fire, Indications: indications(with)}
}

func (r *rig) after(d time.Duration) controlling.Event {
	r.now = r.now.Add(d)
	return controlling.Tick{}
}

// inCall has a call between a, b and c, which d has declined.
func (r *rig) inCall() *rig {
	r.do(r.join("a", ""))
	r.do(r.answer("b"))
	r.do(r.answer("c"))
	r.do(r.decline("d", 486))
	return r
}

func (r *rig) do(ev controlling.Event) string {
	r.Helper()
	var err error
	if r.last, err = r.Handle(r.now, ev); err != nil {
		r.Fatal(err)
	}
	var lines []string
	for _, o := range r.last {
		lines = append(lines, r.describe(o))
	}
	return strings.Join(lines, "; ")
}

func (r *rig) expect(ev controlling.Event, want string) {
	r.Helper()
	if got := r.do(ev); got != want {
		r.Fatalf("after %T\n got: %s\nwant: %s", ev, got, want)
	}
}

func number[N ~int](n N) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprint(" ", int(n))
}

func outcome(r *controlling.Refusal) string {
	if r == nil {
		return " ok"
	}
	return number(r.Status) + number(r.Warning) + words(r.State)
}

func (r *rig) describe(o controlling.Output) string {
	switch o := o.(type) {
	case controlling.Invite:
		r.legs[o.Client.ID], r.names[o.Leg], r.session = o.Leg, o.Client.ID, o.Call.Session
		return "invite " + o.Client.ID + words(o.Notice.Indications)
	case controlling.Progress:
		return "progress " + r.names[o.Leg] + number(o.Status)
	case controlling.Accept:
		r.session = o.Call.Session
		return "accept " + r.names[o.Leg] + number(o.Warning)
	case controlling.Refuse:
		return "refuse " + r.names[o.Leg] + outcome(&o.Refusal)
	case controlling.Release:
		return strings.TrimSpace("release " + r.names[o.Leg] + " " + string(o.Reason))
	case controlling.Modified:
		return "modified " + r.names[o.Leg] + outcome(o.Refusal) + number(o.Warning)
	case controlling.Update:
		return "update " + r.names[o.Leg] + words(o.Notice.Indications)
	case controlling.Inform:
		return "inform " + r.names[o.Leg] + words(o.Indications)
	case controlling.Notify:
		return map[bool]string{true: "receipt ", false: "notify "}[o.Receipt] + o.Client.ID + words(o.Notice.Indications)
	case controlling.Reply:
		return "reply " + r.names[o.Request] + outcome(o.Refusal)
	case controlling.Roster:
		text := "roster " + r.names[o.Subscription] + map[bool]string{true: " final"}[o.Final]
		for _, p := range o.Participants {
			text += map[bool]string{true: " -", false: " +"}[p.Left] + p.Client.ID
		}
		return text
	case controlling.GroupStatus:
		return "status " + map[bool]string{true: "busy ", false: "quiet "}[o.InCall] + []string{"normal", "peril", "emergency"}[o.Level]
	case controlling.Attach:
		text := "attach"
		for _, m := range o.Members {
			text += " " + m.Client.ID + strings.Repeat("!", int(m.Floor.Urgency))
		}
		return text
	case controlling.Show:
		return fmt.Sprint("show ", r.names[o.Leg], " ", o.Shown.Aliases)
	case controlling.Detach:
		return "detach " + r.names[o.Leg]
	case controlling.Prioritize:
		text := "floor"
		for _, ev := range o.Events {
			switch ev := ev.(type) {
			case floor.SetUrgency:
				text += " " + r.names[controlling.ID(ev.Member)] + strings.Repeat("!", int(ev.Urgency))
			case floor.ImplicitRequest:
				text += " request"
			}
		}
		return text
	case controlling.StartMedia:
		return "start"
	}
	return "stop"
}

// output returns the first of the last outputs that is a T.
func output[T controlling.Output](r *rig) T {
	r.Helper()
	i := slices.IndexFunc(r.last, func(o controlling.Output) bool { _, ok := o.(T); return ok })
	if i < 0 {
		r.Fatalf("no %T in %v", *new(T), r.last)
	}
	return r.last[i].(T)
}
