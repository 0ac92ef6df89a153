package floor_test

import (
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// dice turns a fuzzer's octets into configurations and events.
type dice struct{ octets []byte }

func (d *dice) roll(sides int) int {
	if len(d.octets) == 0 {
		return 0
	}
	n := int(d.octets[0])
	d.octets = d.octets[1:]
	return n % sides
}

// fill draws from few values, so that events often refer to each other.
func (d *dice) fill(v reflect.Value) {
	switch target := v.Addr().Interface().(type) {
	case *MemberID:
		*target = MemberID(1 + d.roll(4))
	case *Indicator:
		*target = []Indicator{0, 0, IndicatorNormal, IndicatorEmergency, IndicatorBroadcast, IndicatorDualFloor, IndicatorMultiTalker, 0xffff}[d.roll(8)]
	case *time.Duration:
		*target = time.Duration(d.roll(4)) * time.Second
	case *string:
		if *target = []string{"", "a", "b", "dispatcher"}[d.roll(4)]; d.roll(64) == 63 {
			*target = strings.Repeat("x", 255+d.roll(2))
		}
	case *bool:
		*target = d.roll(3) == 1
	case *int:
		*target = d.roll(3)
	case *func(request, talker Claim) Verdict:
		*target = policies[[]string{"", "dual", "dispatcher"}[d.roll(3)]]
	case *NonControllingConfig: // Seed stays 0, for which the identifiers are known
		d.fill(reflect.ValueOf(&target.CallType).Elem())
	case *Ambient:
		*target = Ambient(max(d.roll(10)-7, 0))
	case *[]Field, *float64, *int16, *func(string) uint8:
	default:
		d.fillByKind(v)
	}
}

func (d *dice) fillByKind(v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		for _, field := range v.Fields() {
			if field.CanSet() {
				d.fill(field)
			}
		}
	case reflect.Pointer:
		if d.roll(2) == 1 {
			d.fill(allocated(v))
		}
	case reflect.Slice:
		for range d.roll(3) {
			v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
			d.fill(v.Index(v.Len() - 1))
		}
	case reflect.Array:
	default:
		v.SetUint([]uint64{0, 1, 2, 0, 1, 2, 0, 254}[d.roll(8)])
	}
}

func draw[T any](d *dice, kind T) T {
	t := reflect.TypeOf(kind)
	if t.Kind() == reflect.Pointer {
		v := reflect.New(t.Elem())
		d.fill(v.Elem())
		return v.Interface().(T)
	}
	v := reflect.New(t).Elem()
	d.fill(v)
	return v.Interface().(T)
}

// A subject is a kind of machine with what it usually takes.
type subject struct {
	create   func(*dice) (machine, error)
	events   []Event
	messages []Message
}

func creator[C any, M machine](create func(C) (M, error)) func(*dice) (machine, error) {
	return func(d *dice) (machine, error) { return create(draw(d, *new(C))) }
}

var subjects = map[string]subject{
	"participant": {creator(NewParticipant), append([]Event{PressTalk{}, PressTalk{}}, participantEvents...),
		[]Message{&Granted{}, &Taken{}, &Idle{}, &Deny{}, &Revoke{}, &QueuePositionInfo{}, &ReleaseMultiTalker{}, &QueuedRequests{}}},
	"server": {creator(NewServer), append([]Event{Join{}, Join{}, ReceiveMediaFrom{}}, serverEvents...),
		[]Message{&Request{}, &Request{}, &Request{}, &Release{}, &QueuePositionRequest{}, &MediaFlowControl{}, &QueuedRequests{}}},
	"non controlling": {creator(NewNonControlling), append([]Event{Join{}, Join{}}, nonControllingEvents...),
		append([]Message{&Request{}, &Request{}, &Granted{}, &Granted{}}, messageKinds...)},
	"off network": {creator(NewOffNetwork), append([]Event{PressTalk{}, PressTalk{}, ReceiveMedia{}}, offNetworkEvents...),
		[]Message{&Request{}, &Request{}, &Granted{}, &Taken{}, &Deny{}, &Release{}, &QueuePositionRequest{}, &QueuePositionInfo{}}},
	"session client": {creator(NewSessionClient), sessionEvents, []Message{&Connect{}, &Disconnect{}}},
	"session server": {creator(NewSessionServer), sessionEvents, []Message{&Acknowledgement{}}},
}

func (s subject) next(d *dice, m machine) Event {
	events, messages := s.events, s.messages
	if d.roll(64) == 63 {
		events, messages = eventKinds, messageKinds
	}
	switch d.roll(5) {
	case 0:
		return Tick{}
	case 1, 2:
		return draw(d, events[d.roll(len(events))])
	}
	message := draw(d, messages[d.roll(len(messages))])
	if _, err := message.MarshalBinary(); err != nil {
		message = nil
	}
	switch m.(type) {
	case *Server:
		return ReceiveFrom{draw(d, MemberID(0)), message}
	case *NonControlling:
		if d.roll(2) == 0 {
			return ReceiveFrom{draw(d, MemberID(0)), message}
		}
		addressToMember(d, message)
	}
	return Receive{message}
}

// addressToMember ends most Track Infos with a temporary identifier that may be in use.
func addressToMember(d *dice, message Message) {
	if message == nil || d.roll(3) == 0 {
		return
	}
	if field := reflect.ValueOf(message).Elem().FieldByName("TrackInfo"); field.IsValid() {
		path := append([]uint32{1}[:d.roll(2)], references[d.roll(4)])
		field.Set(reflect.ValueOf(&TrackInfo{References: path}))
	}
}

// feed hands a machine arbitrary events, and checks what must hold whatever they are.
func (s subject) feed(t *testing.T, octets []byte, changed func(edge, Event)) {
	d := &dice{octets}
	m, err := s.create(d)
	if err != nil {
		return
	}
	j, members := &journal{now: epoch}, []MemberID{1, 2, 3, 4}
	bursts := map[MemberID]int{}
	for len(d.octets) > 0 && j.failure == "" {
		j.now = j.now.Add(time.Duration(d.roll(4)) * 400 * time.Millisecond)
		ev, before, state := s.next(d, m), standings(m, members), fingerprint(m)
		outputs, err := m.Handle(j.now, ev)
		j.record("machine", ev, outputs, err)
		if err != nil && (len(outputs) > 0 || fingerprint(m) != state) {
			j.fail("an error came with a change")
		}
		if at, ok := m.Deadline(); ok && ev == Event(Tick{}) && !at.After(j.now) {
			j.fail("a tick left a timer due")
		}
		checkOutputs(j, m, outputs, bursts)
		for i, after := range standings(m, members) {
			if after != before[i] {
				changed(edge{after.machine, before[i].state, after.state}, ev)
			}
		}
	}
	if j.failure != "" {
		t.Fatal(j.failure)
	}
}

func sendable(o Output) (err error) {
	switch o := o.(type) {
	case Send:
		_, err = o.Message.MarshalBinary()
	case SendTo:
		_, err = o.Message.MarshalBinary()
	case SpeakerHandedOver:
		_, err = o.Request.MarshalBinary()
	}
	return err
}

func checkOutputs(j *journal, m machine, outputs []Output, bursts map[MemberID]int) {
	for _, o := range outputs {
		if err := sendable(o); err != nil {
			j.fail("%v", err)
		}
		switch o := o.(type) {
		case BurstStarted:
			bursts[o.Member]++
		case BurstEnded:
			bursts[o.Member]--
		}
	}
	switch m := m.(type) {
	case *Server:
		checkBursts(j, m, bursts)
	case *OffNetwork:
		if _, timed := m.Deadline(); !timed && m.State() != OffNetworkStartStop {
			j.fail("no timer will end %q", m.State())
		}
	case *NonControlling:
		for id, open := range bursts {
			if open < 0 || open > 0 != (m.MemberState(id) == NonControllingHasPermission) {
				j.fail("%s has %d open bursts in %q", letter(id), open, m.MemberState(id))
			}
		}
	}
}

func checkBursts(j *journal, s *Server, bursts map[MemberID]int) {
	talkers := s.Talkers()
	for id, open := range bursts {
		if open != len(slices.DeleteFunc(slices.Clone(talkers), func(c Claim) bool { return c.Member != id })) {
			j.fail("%s has %d open bursts, and the talkers are %v", letter(id), open, talkers)
		}
	}
	taken := s.State() == ServerTaken || s.State() == ServerPendingRevoke
	if len(talkers) > 2 || taken != (len(talkers) > 0) || s.State() == ServerIdle && len(s.Queue()) > 0 {
		j.fail("in %q the talkers are %v and the queue is %v", s.State(), talkers, s.Queue())
	}
	if _, timed := s.Deadline(); taken && !timed {
		j.fail("no timer will end the burst")
	}
}

func noise(seed uint64) []byte {
	octets := make([]byte, 1500)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(octets) // it never fails
	return octets
}

func fuzzMachine(f *testing.F, name string) {
	for seed := range uint64(8) {
		f.Add(noise(seed))
	}
	f.Fuzz(func(t *testing.T, octets []byte) { subjects[name].feed(t, octets, func(edge, Event) {}) })
}

func FuzzParticipant(f *testing.F)    { fuzzMachine(f, "participant") }
func FuzzServer(f *testing.F)         { fuzzMachine(f, "server") }
func FuzzNonControlling(f *testing.F) { fuzzMachine(f, "non controlling") }
func FuzzOffNetwork(f *testing.F)     { fuzzMachine(f, "off network") }
func FuzzSessionClient(f *testing.F)  { fuzzMachine(f, "session client") }
func FuzzSessionServer(f *testing.F)  { fuzzMachine(f, "session server") }

// FuzzMergeAndSplit turns a call from one machine into the other between arbitrary events.
func FuzzMergeAndSplit(f *testing.F) {
	for seed := range uint64(200) {
		f.Add(noise(seed))
	}
	f.Fuzz(func(t *testing.T, octets []byte) {
		d, j, bursts := &dice{octets}, &journal{now: epoch}, map[MemberID]int{}
		var m machine = must(NewServer(ServerConfig{MaxTalkers: d.roll(3), Policy: policies["dual"]}))
		for len(d.octets) > 0 && j.failure == "" {
			j.now = j.now.Add(time.Duration(d.roll(4)) * 100 * time.Millisecond)
			var outputs []Output
			var ev Event = Tick{}
			var err error
			turns := d.roll(8) == 0
			switch old := m.(type) {
			case *Server:
				if !turns || old.State() == ServerReleasing {
					ev = subjects["server"].next(d, m)
					outputs, err = m.Handle(j.now, ev)
				} else if m, outputs, err = old.Merge(j.now, NonControllingConfig{}); err != nil {
					t.Fatal(err)
				}
			case *NonControlling:
				if !turns {
					ev = subjects["non controlling"].next(d, m)
					outputs, err = m.Handle(j.now, ev)
				} else if s, split, refusal := old.Split(j.now, draw(d, ServerConfig{})); refusal == nil {
					m, outputs = s, split
				}
			}
			j.record(reflect.TypeOf(m).Elem().Name(), ev, outputs, err)
			checkOutputs(j, m, outputs, bursts)
		}
		if j.failure != "" {
			t.Fatal(j.failure)
		}
	})
}

func TestBadConfigurations(t *testing.T) {
	errOf := func(_ machine, err error) error { return err }
	for field, err := range map[string]error{
		"T101":       errOf(NewParticipant(ParticipantConfig{T101: -1})),
		"C20":        errOf(NewServer(ServerConfig{C20: -1})),
		"MaxTalkers": errOf(NewServer(ServerConfig{MaxTalkers: 64})),
		"MaxQueue":   errOf(NewServer(ServerConfig{MaxQueue: 254})),
		"Ambient":    errOf(NewServer(ServerConfig{Ambient: 3})),
		"T8":         errOf(NewNonControlling(NonControllingConfig{T8: -1})),
		"T201":       errOf(NewOffNetwork(OffNetworkConfig{UserID: "a", T201: -1})),
		"UserID":     errOf(NewOffNetwork(OffNetworkConfig{})),
		"Duration":   errOf(NewOffNetwork(OffNetworkConfig{UserID: "a", T206: 24 * time.Hour})),
		"T55":        errOf(NewSessionServer(SessionServerConfig{T55: -1})),
	} {
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), field) {
			t.Errorf("%s: %v", field, err)
		}
	}
}

// With 63 talkers of the longest names only the SSRCs fit in a Floor Taken.
func TestMostTalkers(t *testing.T) {
	s := must(NewServer(ServerConfig{MaxTalkers: 63}))
	var outputs []Output
	for id := range MemberID(64) {
		outputs = must(s.Handle(epoch, Join{Member: Member{ID: id, UserID: strings.Repeat("x", 255), AudioSSRC: new(uint32(1 + id))}, ImplicitRequest: true}))
	}
	p := must(NewParticipant(ParticipantConfig{}))
	must(p.Handle(epoch, Receive{parseOne(t, encode(t, outputs[0].(SendTo).Message))}))
	if len(s.Talkers()) != 63 || len(p.Talkers()) != 63 {
		t.Errorf("the server has %d talkers, the 64th member knows of %d", len(s.Talkers()), len(p.Talkers()))
	}
}
