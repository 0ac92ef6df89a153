// Package callback holds the private call call-back machines of 3GPP TS 24.379
// (clause 11.1.5, annex G): PCCB-I for the user who asks to be called back, and
// PCCB-R for the user who is asked. It knows nothing of SIP.
package callback

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// Errors for an event that changes nothing.
var (
	ErrNoRequest = errors.New("callback: no call-back was asked of that user")
	ErrBusy      = errors.New("callback: too many call-backs are outstanding")
)

// maxEntries bounds the users remembered in each direction.
const maxEntries = 1024

// RequesterState is PCCB-I: where the user's own request stands.
type RequesterState uint8

// PCCB-I1 to PCCB-I4.
const (
	NotRequested RequesterState = iota
	ConfirmPending
	Confirmed
	CancelPending
)

func (s RequesterState) String() string {
	names := [...]string{"no-call-back", "confirm-pending", "confirmed", "cancel-pending"}
	if int(s) >= len(names) {
		return fmt.Sprintf("RequesterState(%d)", uint8(s))
	}
	return fmt.Sprintf("PCCB-I%d: %s", s+1, names[s])
}

// TargetState is PCCB-R: whether the user owes a call.
type TargetState uint8

// PCCB-R1 and PCCB-R2.
const (
	NotOwed TargetState = iota
	CallPending
)

func (s TargetState) String() string {
	switch s {
	case NotOwed:
		return "PCCB-R1: no-call-back"
	case CallPending:
		return "PCCB-R2: private-call-pending"
	}
	return fmt.Sprintf("TargetState(%d)", uint8(s))
}

// Urgency is how soon the requester wants the call.
type Urgency string

// The values of <urgency-ind>.
const (
	UrgencyLow    Urgency = "low"
	UrgencyNormal Urgency = "normal"
	UrgencyHigh   Urgency = "high"
)

func (u Urgency) String() string { return string(u) }

// State is what stands between the user and one other user.
type State struct {
	Requester RequesterState
	Target    TargetState
	Urgency   Urgency   // of the call that is owed
	Time      time.Time // when it was asked for
}

// Config is the argument of [NewMachine]. There is nothing to set.
type Config struct {
	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Machine is the call-backs of one client. It is not safe for concurrent use.
type Machine struct {
	asked map[string]RequesterState
	owed  map[string]Message
}

// NewMachine returns a machine with no call-backs.
func NewMachine(Config) (*Machine, error) {
	return &Machine{asked: map[string]RequesterState{}, owed: map[string]Message{}}, nil
}

// State returns the states for another user.
func (m *Machine) State(user string) State {
	s := State{Requester: m.asked[user]}
	if request, ok := m.owed[user]; ok {
		s.Target, s.Urgency, s.Time = CallPending, request.Urgency, request.Time
	}
	return s
}

// Deadline reports that no tick is ever needed.
func (*Machine) Deadline() (time.Time, bool) { return time.Time{}, false }

// Handle applies one event.
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	switch ev := ev.(type) {
	case Request:
		return m.request(now, ev)
	case Cancel: // only a request that was made can be withdrawn (11.1.5.2.1)
		if m.asked[ev.User] == NotRequested {
			return nil, ErrNoRequest
		}
		return append([]Output{Send{ev.User, Message{Kind: KindCancel}}}, m.move(ev.User, m.asked[ev.User], CancelPending)...), nil
	case SendFailed:
		switch ev.Kind {
		case KindRequest:
			return m.move(ev.User, ConfirmPending, NotRequested), nil
		case KindCancel:
			return m.move(ev.User, CancelPending, Confirmed), nil
		}
	case Receive:
		return m.receive(ev)
	case CallEstablished: // a call between the two settles the request (11.1.5.2.3)
		if ev.Incoming {
			return m.move(ev.User, Confirmed, NotRequested), nil
		}
		return m.settle(ev.User), nil
	case Tick:
	default:
		return nil, fmt.Errorf("callback: unknown event %s", events.Describe(ev))
	}
	return nil, nil
}

// request asks a user to call back (11.1.5.2.1).
func (m *Machine) request(now time.Time, ev Request) ([]Output, error) {
	switch ev.Urgency {
	case "":
		ev.Urgency = UrgencyNormal
	case UrgencyLow, UrgencyNormal, UrgencyHigh:
	default:
		return nil, fmt.Errorf("callback: urgency %q is not low, normal or high", ev.Urgency)
	}
	if m.asked[ev.User] == NotRequested && len(m.asked) >= maxEntries {
		return nil, ErrBusy
	}
	send := Send{ev.User, Message{Kind: KindRequest, Urgency: ev.Urgency, Time: now}}
	return append([]Output{send}, m.move(ev.User, m.asked[ev.User], ConfirmPending)...), nil
}

// receive is the end of 11.1.5.2.1, and 11.1.5.2.2.
func (m *Machine) receive(ev Receive) ([]Output, error) {
	switch ev.Message.Kind {
	case KindResponse:
		return m.move(ev.User, ConfirmPending, Confirmed), nil
	case KindCancelResponse:
		return m.move(ev.User, CancelPending, NotRequested), nil
	case KindRequest:
		if _, known := m.owed[ev.User]; !known && len(m.owed) >= maxEntries {
			return nil, ErrBusy
		}
		m.owed[ev.User] = ev.Message
		return []Output{Send{ev.User, Message{Kind: KindResponse}}, Changed{ev.User, m.State(ev.User)}}, nil
	case KindCancel:
		return append([]Output{Send{ev.User, Message{Kind: KindCancelResponse}}}, m.settle(ev.User)...), nil
	}
	return nil, nil
}

// move takes PCCB-I to a new state, if it is in the given one.
func (m *Machine) move(user string, from, to RequesterState) []Output {
	if m.asked[user] != from || from == to {
		return nil
	}
	m.asked[user] = to
	if to == NotRequested {
		delete(m.asked, user)
	}
	return []Output{Changed{user, m.State(user)}}
}

// settle takes PCCB-R to state 1.
func (m *Machine) settle(user string) []Output {
	if _, ok := m.owed[user]; !ok {
		return nil
	}
	delete(m.owed, user)
	return []Output{Changed{user, m.State(user)}}
}
