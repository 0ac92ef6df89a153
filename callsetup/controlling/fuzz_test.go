package controlling_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
)

// A ledger follows the outputs as a caller would, with real floor control servers.
type ledger struct {
	*rig
	open    map[controlling.ID]string // each leg's session, once it is attached
	settled map[controlling.ID]bool   // past declining
	rooms   map[string]*floor.Server
}

func (l *ledger) do(ev controlling.Event) {
	switch ev := ev.(type) {
	case controlling.Join:
		l.open[ev.Leg] = ""
	case controlling.Answered:
		l.settled[ev.Leg] = true
	case controlling.Leave:
		delete(l.open, ev.Leg)
	case controlling.Declined:
		if l.settled[ev.Leg] {
			return
		}
		delete(l.open, ev.Leg)
	}
	l.rig.do(ev)
	for _, o := range l.last {
		l.follow(o)
	}
}

func (l *ledger) mustBeOpen(id controlling.ID, o controlling.Output) {
	if _, ok := l.open[id]; !ok {
		l.Fatalf("%T%[1]v is for a leg that has ended", o)
	}
}

func (l *ledger) tellFloor(session string, ev floor.Event) {
	room, started := l.rooms[session]
	if !started {
		l.Fatalf("%T for a call with no media", ev)
	}
	if _, err := room.Handle(l.now, ev); err != nil {
		l.Fatalf("floor control refuses %T%[1]v: %v", ev, err)
	}
}

func (l *ledger) follow(o controlling.Output) {
	switch o := o.(type) {
	case controlling.Invite:
		l.open[o.Leg] = ""
	case controlling.Accept:
		l.mustBeOpen(o.Leg, o)
	case controlling.Update:
		l.mustBeOpen(o.Leg, o)
	case controlling.Refuse:
		l.mustBeOpen(o.Leg, o)
		delete(l.open, o.Leg)
	case controlling.Release:
		l.mustBeOpen(o.Leg, o)
		delete(l.open, o.Leg)
	case controlling.StartMedia:
		var err error
		if l.rooms[o.Call.Session], err = floor.NewServer(*o.Floor); err != nil {
			l.Fatal(err)
		}
	case controlling.Attach:
		for _, m := range o.Members {
			l.mustBeOpen(m.Leg, o)
			l.open[m.Leg] = o.Session
			l.tellFloor(o.Session, m.Floor)
			if m.Floor.GrantInAnswer && l.rooms[o.Session].MemberState(m.Floor.Member.ID) != floor.MemberPermitted {
				l.Fatalf("the answer grants %v a floor that it does not get", m.Client)
			}
		}
	case controlling.Detach:
		l.tellFloor(o.Session, floor.Leave{Member: floor.MemberID(o.Leg)})
	case controlling.Prioritize:
		for _, ev := range o.Events {
			l.tellFloor(o.Session, ev)
		}
	case controlling.StopMedia:
		l.tellFloor(o.Session, floor.CallEnding{})
		delete(l.rooms, o.Session)
	}
}

func (l *ledger) event(op, arg byte) controlling.Event {
	name, other := string("abcdx"[op/16%5]), string("abcdx"[arg%5])
	with := []string{"", "", "emergency", "emergency alert", "-emergency", "peril", "-peril", "alert", "-alert", "-emergency -alert"}[arg%10]
	switch op % 16 {
	case 0, 1, 2:
		join := l.join(name, with)
		if op%16 == 2 {
			join = l.private(name, controlling.Private+controlling.Kind(arg/64), other)
		} else if g := l.dir.Group(fire); g != nil && g.Chat {
			join.Kind = controlling.Chat
		}
		join.Broadcast, join.Media.Floor.ImplicitRequest, join.Media.Floor.Granted = arg > 240, arg&16 != 0, true
		l.settled[join.Leg] = true
		return join
	case 3, 4, 5, 6:
		return l.answer(name)
	case 7:
		return l.decline(name, 486)
	case 8:
		return l.leave(name)
	case 9:
		modify := l.modify(name, with).(controlling.Modify)
		modify.Media.Floor.ImplicitRequest = arg&16 != 0
		return modify
	case 10:
		return l.alert(name, with)
	case 11:
		return controlling.Subscribe{Subscription: l.id(name), Client: client(name), Session: l.session}
	case 12:
		if l.away[name] = !l.away[name]; l.away[name] {
			return controlling.Deaffiliated{Client: client(name), Group: fire}
		}
		return controlling.Affiliated{Client: client(name), Group: fire}
	case 13:
		g := directory.Group{ID: fire, Chat: arg&1 != 0, MaxParticipants: int(arg >> 1 & 3), MinParticipants: int(arg >> 3 & 3), MaxDuration: time.Minute}
		for _, member := range []string{"a", "b", "c", "d"}[:3+arg>>7] {
			g.Members = append(g.Members, directory.Member{User: client(member).User, Required: member == other, ReceiveOnly: member == name})
		}
		if l.dir.RemoveGroup(fire); arg != 255 && l.dir.SetGroup(g) != nil {
			l.Fatalf("%+v is refused", g)
		}
		return controlling.GroupChanged{Group: fire}
	case 14:
		return controlling.Inactive{Session: l.session}
	}
	return l.after(time.Duration(arg) * time.Second / 2)
}

// FuzzFunction checks that no leg or media plane is used after its end, that floor
// control takes all that it is told, and that nothing is left once all have gone.
func FuzzFunction(f *testing.F) {
	random := rand.NewChaCha8([32]byte{1})
	for range 300 {
		seed := make([]byte, 300)
		_, _ = random.Read(seed)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		r := newRig(t, func(s setup) { s.service.EmergencyLimit = time.Minute })
		l := &ledger{r, map[controlling.ID]string{}, map[controlling.ID]bool{}, map[string]*floor.Server{}}
		for ; len(script) >= 2; script = script[2:] {
			l.do(l.event(script[0], script[1]))
		}
		for id := range l.open {
			l.do(controlling.Leave{Leg: id})
		}
		l.do(l.after(time.Hour))
		l.do(l.after(25 * time.Hour)) // what clients have missed is kept for a day
		if _, running := l.Deadline(); running || len(l.State()) > 0 || len(l.rooms) > 0 {
			t.Errorf("left over: timer %v, calls %v, media %v", running, l.State(), l.rooms)
		}
	})
}
