package emergency_test

import (
	"encoding/json"
	"flag"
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

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the simulation")
	simEvents = flag.Int("events", 100_000, "how many events the simulation runs, in whole seeds")
)

const simGroup = "sip:group@example.org"

var (
	simTarget = emergency.Target{ID: simGroup}
	simMedia  = controlling.Media{Codecs: []sdp.Codec{sdp.AMRWB(96)}, Floor: &sdp.FloorParams{}}
)

// A station is a client: its machines, its call, and what is on the way to and
// from it. SIP repeats what is lost and drops duplicates, so a bad network shows
// as delay, as requests that cross, and as requests that overtake each other.
type station struct {
	client  directory.Client
	machine *emergency.Machine
	rights  directory.Rights // the server's word; the client does not know it

	leg      controlling.ID
	inCall   bool
	changing bool
	misled   bool // in a way that TS 24.379 allows, until the next notice
	alerts   map[controlling.ID]emergency.AlertAnswered

	up   []controlling.Event
	down []controlling.Output
}

// A dispatch is one group's stations around the real controlling function.
type dispatch struct {
	dice     *rand.Rand
	now      time.Time
	function *controlling.Function
	kind     controlling.Kind
	stations []*station
	watcher  directory.Client // never in a call; asks for the outstanding alerts
	owners   map[controlling.ID]*station
	callType floor.Indicator
	journal  []any
	failure  string
}

func newDispatch(dice *rand.Rand) *dispatch {
	d := &dispatch{dice: dice, kind: controlling.Prearranged, watcher: directory.Client{User: "sip:watcher@example.org"}, owners: map[controlling.ID]*station{}}
	users, group := []directory.User{{ID: d.watcher.User}}, directory.Group{ID: simGroup, Members: []directory.Member{{User: d.watcher.User}}}
	if group.Chat = dice.IntN(2) == 0; group.Chat {
		d.kind = controlling.Chat
	}
	var clients []directory.Client
	for i := range 2 + dice.IntN(3) {
		s := &station{client: directory.Client{User: fmt.Sprintf("sip:%c@example.org", 'a'+i)}, rights: directory.DispatcherRights(), alerts: map[controlling.ID]emergency.AlertAnswered{}}
		if r := &s.rights; i > 0 && dice.IntN(2) == 0 {
			for _, right := range []*bool{&r.EmergencyGroupCall, &r.CancelGroupEmergency, &r.ImminentPerilCall, &r.CancelImminentPeril, &r.EmergencyAlert, &r.CancelEmergencyAlert} {
				*right = dice.IntN(3) > 0
			}
		}
		s.machine = orPanic(emergency.NewMachine(emergency.Config{User: s.client.User}))
		d.stations, clients = append(d.stations, s), append(clients, s.client)
		users, group.Members = append(users, directory.User{ID: s.client.User, Rights: s.rights}), append(group.Members, directory.Member{User: s.client.User})
	}
	d.function = orPanic(controlling.NewFunction(controlling.Config{
		Host: "example.org", Directory: orPanic(directory.New(users, []directory.Group{group})), Rand: rand.NewChaCha8([32]byte{}),
		Service:      directory.Service{EmergencyLimit: time.Minute},
		Clients:      func(string) []directory.Client { return nil },
		Affiliates:   func(string) []directory.Client { return clients },
		IsAffiliated: func(directory.Client, string) bool { return true },
	}))
	return d
}

func orPanic[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (d *dispatch) fail(format string, args ...any) {
	if d.failure != "" {
		return
	}
	d.failure = fmt.Sprintf(format, args...)
	for i := max(0, len(d.journal)-2*40); i < len(d.journal); i += 2 {
		text := strings.NewReplacer(`"`, "", "sip:", "", "@example.org", "").Replace(string(orPanic(json.Marshal(summary(d.journal[i+1])))))
		d.failure += fmt.Sprintf("\n%s: %T %s", d.journal[i], d.journal[i+1], text)
	}
}

// summary leaves out what is unset, or the same in every event.
func summary(event any) map[string]any {
	var fields map[string]any
	_ = json.Unmarshal(orPanic(json.Marshal(event)), &fields) // it is a struct's own JSON
	for name, value := range fields {
		if inner, ok := value.(map[string]any); ok {
			fields[name] = summary(inner)
		}
		if value == nil || value == "" || slices.Contains([]string{"Target", "Media", "Group"}, name) {
			delete(fields, name)
		}
	}
	return fields
}

// tell hands a station's machines an event, and returns the request it leads to.
func (d *dispatch) tell(s *station, ev emergency.Event) (emergency.Indications, bool) {
	pending := slices.Contains([]emergency.MEA{emergency.MEAConfirmPending, emergency.MEACancelPending}, s.machine.State(simTarget).MEA)
	switch ev := ev.(type) {
	case emergency.Receive: // a cancel does not say which of a user's alerts it means
		s.misled = s.misled || (pending || s.changing || s.leg != 0 && !s.inCall) && ev.Indications.OriginatedBy == s.client.User
	case emergency.RequestAlert, emergency.CancelAlert, emergency.CancelCall: // MEA cannot tell which of two requests is refused
		s.misled = s.misled || pending && s.rights != directory.DispatcherRights()
	}
	outputs, err := s.machine.Handle(d.now, ev)
	if err == nil {
		d.journal = append(d.journal, s.client.User[4:5], ev)
	}
	for _, o := range outputs {
		if send, ok := o.(emergency.Send); ok {
			return send.Indications, true
		}
	}
	return emergency.Indications{}, false
}

func (d *dispatch) newID(s *station) controlling.ID {
	id := d.function.NewID()
	d.owners[id] = s
	return id
}

// request starts a call or changes it.
func (d *dispatch) request(s *station, ev emergency.Event) {
	_, cancel := ev.(emergency.CancelCall)
	if s.changing || s.leg != 0 && !s.inCall || s.leg == 0 && cancel {
		return
	}
	switch ind, ok := d.tell(s, ev); {
	case !ok, s.inCall && ind == emergency.Indications{}:
	case s.inCall:
		s.changing, s.up = true, append(s.up, controlling.Modify{Leg: s.leg, Indications: ind, Media: simMedia})
	default:
		s.leg = d.newID(s)
		s.up = append(s.up, controlling.Join{Leg: s.leg, Client: s.client, Kind: d.kind, Group: simGroup, Indications: ind, Media: simMedia})
	}
}

func (d *dispatch) alert(s *station, ev emergency.Event, answer emergency.AlertAnswered) {
	if ind, ok := d.tell(s, ev); ok {
		id := d.newID(s)
		s.alerts[id], s.up = answer, append(s.up, controlling.Alert{Request: id, Client: s.client, Group: simGroup, Indications: ind})
	}
}

func (d *dispatch) hangUp(s *station) {
	s.leg, s.inCall, s.changing = 0, false, false
	d.tell(s, emergency.CallEnded{Target: simTarget})
}

// act is the user doing something.
func (d *dispatch) act(s *station) {
	coin, whose := d.dice.IntN(2) == 0, d.stations[d.dice.IntN(len(d.stations))].client.User
	switch d.dice.IntN(8) {
	case 0, 1:
		d.request(s, emergency.RequestCall{Target: simTarget, Level: emergency.Level(d.dice.IntN(3)), Alert: coin})
	case 2, 3:
		d.request(s, emergency.CancelCall{Target: simTarget, Alert: coin, AlertOf: whose})
	case 4:
		d.alert(s, emergency.RequestAlert{Group: simGroup}, emergency.AlertAnswered{Group: simGroup})
	case 5:
		d.alert(s, emergency.CancelAlert{Group: simGroup, Of: whose, Emergency: coin}, emergency.AlertAnswered{Group: simGroup, Cancel: true, Of: whose})
	case 6:
		d.tell(s, emergency.Clear{})
	case 7:
		if s.inCall && !s.changing {
			s.up = append(s.up, controlling.Leave{Leg: s.leg})
			d.hangUp(s)
		}
	}
}

// receive does what package call does with the SIP message that an output becomes.
func (d *dispatch) receive(s *station, o controlling.Output) {
	answered := func(refusal *controlling.Refusal, infoFollows bool) {
		if s.changing = false; refusal != nil {
			d.tell(s, emergency.CallRefused{Target: simTarget, Indications: refusal.State})
		} else {
			d.tell(s, emergency.CallAccepted{Target: simTarget, InfoFollows: infoFollows})
		}
	}
	switch o := o.(type) {
	case controlling.Invite:
		if d.tell(s, emergency.Receive{Target: simTarget, Indications: o.Notice.Indications}); s.leg != 0 {
			s.up = append(s.up, controlling.Declined{Leg: o.Leg, Refusal: controlling.Refusal{Status: 486}})
		} else {
			s.leg, s.inCall, s.up = o.Leg, true, append(s.up, controlling.Answered{Leg: o.Leg, Media: simMedia})
		}
	case controlling.Accept:
		s.inCall = true
		answered(nil, o.Warning == 149)
	case controlling.Refuse:
		answered(&o.Refusal, false)
		d.hangUp(s)
	case controlling.Release:
		if o.Leg == s.leg {
			d.hangUp(s)
		}
	case controlling.Modified:
		if o.Leg == s.leg {
			answered(o.Refusal, o.Warning == 149)
		}
	case controlling.Inform:
		if o.Leg == s.leg && !s.changing {
			d.tell(s, emergency.ReceiveOutcome{Target: simTarget, Indications: o.Indications})
		}
	case controlling.Update:
		if o.Leg == s.leg {
			d.tell(s, emergency.Receive{Target: simTarget, Indications: o.Notice.Indications})
		} else {
			s.misled = true // it hung up as the re-INVITE came
		}
	case controlling.Notify:
		if o.Receipt {
			d.tell(s, emergency.ReceiveReceipt{Group: o.Group, Indications: o.Notice.Indications})
		} else {
			d.tell(s, emergency.Receive{Target: simTarget, Indications: o.Notice.Indications})
		}
	case controlling.Reply:
		answer := s.alerts[o.Request]
		answer.Accepted = o.Refusal == nil
		d.tell(s, answer)
	}
}

// serve hands the function an event from a station, or a tick, and checks what must always hold.
func (d *dispatch) serve(from *station, ev controlling.Event) {
	before := d.function.Status(simGroup).Level
	d.journal = append(d.journal, "server", ev)
	outputs := orPanic(d.function.Handle(d.now, ev))
	for _, o := range outputs {
		d.route(o)
	}
	var asked emergency.Indications
	switch ev := ev.(type) {
	case controlling.Join:
		asked = ev.Indications
	case controlling.Alert:
		asked = ev.Indications
	case controlling.Modify:
		if len(outputs) > 0 && (outputs[0].(controlling.Modified).Refusal == nil || outputs[0].(controlling.Modified).Refusal.Status == 403) {
			asked = ev.Indications // and its call is up
		}
	}
	is := func(b *bool, want bool) bool { return b != nil && *b == want }
	switch status := d.function.Status(simGroup); {
	case is(asked.Emergency, true) && from.rights.EmergencyGroupCall && status.Level != emergency.Emergency:
		d.fail("an authorised emergency call left the group at %v", status.Level)
	case before == emergency.Emergency && status.Level != before && from != nil && (!is(asked.Emergency, false) || !from.rights.CancelGroupEmergency):
		d.fail("the emergency ended without an authorised cancel")
	case status.InCall && d.callType.Has(floor.IndicatorEmergency) != (status.Level == emergency.Emergency):
		d.fail("the group is at %v, and its floor at %v", status.Level, d.callType)
	}
}

func (d *dispatch) route(o controlling.Output) {
	var to *station
	byClient := func(c directory.Client) *station { return d.stations[c.User[4]-'a'] }
	switch o := o.(type) {
	case controlling.Invite:
		to = byClient(o.Client)
		d.owners[o.Leg] = to
	case controlling.Notify:
		to = byClient(o.Client)
	case controlling.Accept:
		to = d.owners[o.Leg]
	case controlling.Refuse:
		to = d.owners[o.Leg]
	case controlling.Release:
		to = d.owners[o.Leg]
	case controlling.Modified:
		to = d.owners[o.Leg]
	case controlling.Update:
		to = d.owners[o.Leg]
	case controlling.Inform:
		to = d.owners[o.Leg]
	case controlling.Reply:
		to = d.owners[o.Request]
	case controlling.StartMedia:
		d.callType = o.Floor.CallType
	case controlling.Prioritize:
		if set, ok := o.Events[0].(floor.SetCallType); ok {
			d.callType = set.CallType
		}
	}
	if to != nil {
		to.down = append(to.down, o)
	}
}

// carry delivers a station's next message in one direction.
func (d *dispatch) carry(s *station, up, overtake bool) {
	switch {
	case up && len(s.up) > 0:
		ev := s.up[0]
		s.up = s.up[1:]
		d.serve(s, ev)
	case !up && len(s.down) > 0:
		if _, outsideDialog := s.down[0].(controlling.Notify); overtake && outsideDialog && len(s.down) > 1 {
			s.down[0], s.down[1], s.misled = s.down[1], s.down[0], true
		}
		o := s.down[0]
		s.down = s.down[1:]
		d.receive(s, o)
	}
}

func (d *dispatch) drain() {
	for slices.ContainsFunc(d.stations, func(s *station) bool { return len(s.up)+len(s.down) > 0 }) {
		d.carry(d.stations[d.dice.IntN(len(d.stations))], d.dice.IntN(2) == 0, false)
	}
}

// outstanding returns who has an alert, as the function tells a client that affiliates.
func (d *dispatch) outstanding() (users []string) {
	for _, o := range orPanic(d.function.Handle(d.now, controlling.Affiliated{Client: d.watcher, Group: simGroup})) {
		if n, ok := o.(controlling.Notify); ok && n.Notice.Alert != nil {
			users = append(users, n.Notice.By)
		} else if invite, ok := o.(controlling.Invite); ok {
			orPanic(d.function.Handle(d.now, controlling.Declined{Leg: invite.Leg}))
		}
	}
	return users
}

// settle delivers everything. Then nobody may be pending, and all must agree.
func (d *dispatch) settle() {
	d.drain()
	level, alerts := d.function.Status(simGroup).Level, d.outstanding()
	for _, s := range d.stations {
		switch state := s.machine.State(simTarget); {
		case state.MEG > emergency.MEGInProgress, state.MIG > emergency.MIGInProgress, state.MEGC == emergency.MEGCRequested,
			state.MIGC == emergency.MIGCRequested, state.MEA == emergency.MEAConfirmPending, state.MEA == emergency.MEACancelPending:
			d.fail("%s is stuck in %q", s.client.User, []fmt.Stringer{state.MEG, state.MEGC, state.MIG, state.MIGC, state.MEA})
		case s.misled:
		case state.Level() != level:
			d.fail("%s is at %v, and the group at %v", s.client.User, state.Level(), level)
		case (state.MEA == emergency.MEAInitiated) != slices.Contains(alerts, s.client.User):
			d.fail("%s is in %q, and the alerts are %v", s.client.User, state.MEA, alerts)
		}
	}
}

func (d *dispatch) run() {
	// A notice carries no sequence number, so one that is overtaken misleads until the next.
	overtaking := d.dice.IntN(4) == 0
	for range 10 {
		for range 5 + d.dice.IntN(60) {
			switch s, roll := d.stations[d.dice.IntN(len(d.stations))], d.dice.IntN(100); {
			case roll < 25:
				d.act(s)
			case roll < 99:
				d.carry(s, roll%2 == 0, overtaking && roll%3 == 0)
			default:
				d.now = d.now.Add(25 * time.Second)
				d.serve(nil, controlling.Tick{})
			}
		}
		d.settle()
	}
	// That next notice: the first user raises an emergency, then ends it and every alert.
	first := d.stations[0]
	for _, s := range d.stations {
		d.request(first, emergency.RequestCall{Target: simTarget, Level: emergency.Emergency})
		d.drain()
		d.alert(first, emergency.CancelAlert{Group: simGroup, Of: s.client.User, Emergency: true}, emergency.AlertAnswered{Group: simGroup, Cancel: true, Of: s.client.User})
		d.drain()
	}
	for _, s := range d.stations {
		s.misled = false
	}
	d.settle()
}

func TestSimulation(t *testing.T) {
	events, seed := 0, *firstSeed
	for ; events < *simEvents; seed++ {
		d := newDispatch(rand.New(rand.NewPCG(seed, 0)))
		if d.run(); d.failure != "" {
			t.Fatalf("go test ./callsetup/emergency -run TestSimulation -seed %d -events 1\n%s", seed, d.failure)
		}
		events += len(d.journal) / 2
	}
	t.Logf("%d events in %d seeds", events, seed-*firstSeed)
}
