package callback

import (
	"errors"
	"fmt"
	"testing"
	"time"
)

const ben = "sip:ben@example.org"

func from(k Kind) Event { return Receive{ben, Message{Kind: k, Urgency: UrgencyHigh}} }

func TestProcedures(t *testing.T) {
	ask, cancel := Request{User: ben}, Cancel{ben}
	owed := State{Target: CallPending, Urgency: UrgencyHigh}
	for _, tc := range []struct {
		name   string
		events []Event
		state  State // after the last event
		sent   Kind  // by the last event
		err    error // of the last event
	}{
		{name: "request", events: []Event{ask}, state: State{Requester: ConfirmPending}, sent: KindRequest},
		{name: "confirmed", events: []Event{ask, from(KindResponse)}, state: State{Requester: Confirmed}},
		{name: "request refused", events: []Event{ask, SendFailed{ben, KindRequest}}},
		{name: "cancel", events: []Event{ask, from(KindResponse), cancel}, state: State{Requester: CancelPending}, sent: KindCancel},
		{name: "cancelled", events: []Event{ask, from(KindResponse), cancel, from(KindCancelResponse)}},
		{name: "cancel refused", events: []Event{ask, from(KindResponse), cancel, SendFailed{ben, KindCancel}}, state: State{Requester: Confirmed}},
		{name: "nothing to cancel", events: []Event{cancel}, err: ErrNoRequest},
		{name: "called back", events: []Event{ask, from(KindResponse), CallEstablished{ben, true}}},
		{name: "own call is no call-back", events: []Event{ask, from(KindResponse), CallEstablished{ben, false}}, state: State{Requester: Confirmed}},
		{name: "stray response", events: []Event{from(KindResponse)}},
		{name: "asked", events: []Event{from(KindRequest)}, state: owed, sent: KindResponse},
		{name: "withdrawn", events: []Event{from(KindRequest), from(KindCancel)}, sent: KindCancelResponse},
		{name: "fulfilled", events: []Event{from(KindRequest), CallEstablished{ben, false}}},
		{name: "their call does not fulfil", events: []Event{from(KindRequest), CallEstablished{ben, true}}, state: owed},
	} {
		t.Run(tc.name, func(t *testing.T) {
			m, _ := NewMachine(Config{})
			var out []Output
			var err error
			for _, ev := range tc.events {
				out, err = m.Handle(time.Time{}, ev)
			}
			var sent Kind
			for _, o := range out {
				if s, ok := o.(Send); ok {
					sent = s.Message.Kind
				}
			}
			if got := m.State(ben); got != tc.state || sent != tc.sent || !errors.Is(err, tc.err) {
				t.Errorf("got %v, %q, %v; want %v, %q, %v", got, sent, err, tc.state, tc.sent, tc.err)
			}
		})
	}
}

func TestTableIsBounded(t *testing.T) {
	m, _ := NewMachine(Config{})
	for i := range maxEntries + 1 {
		_, err := m.Handle(time.Time{}, Receive{fmt.Sprint(i), Message{Kind: KindRequest}})
		if errors.Is(err, ErrBusy) != (i == maxEntries) {
			t.Fatalf("request %d: %v", i, err)
		}
	}
}

func FuzzMachine(f *testing.F) {
	f.Add([]byte{0, 5, 2, 7, 4, 6})
	events := []Event{
		Request{User: ben}, Request{ben, "now"}, Cancel{ben}, Tick{},
		from(KindRequest), from(KindResponse), from(KindCancel), from(KindCancelResponse), from("other"),
		SendFailed{ben, KindRequest}, SendFailed{ben, KindCancel}, CallEstablished{ben, true}, CallEstablished{ben, false},
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		m, _ := NewMachine(Config{})
		var told State
		for _, b := range script {
			out, err := m.Handle(time.Time{}, events[int(b)%len(events)])
			for _, o := range out {
				if c, ok := o.(Changed); ok && err == nil {
					told = c.State
				}
			}
			if got := m.State(ben); got != told {
				t.Fatalf("state is %v, but the outputs say %v", got, told)
			}
		}
	})
}

func Example() {
	m, _ := NewMachine(Config{})
	out, _ := m.Handle(time.Now(), Request{User: "sip:ben@example.org", Urgency: UrgencyHigh})
	for _, o := range out {
		switch o := o.(type) {
		case Send:
			fmt.Println("send", o.Message.Kind)
		case Changed:
			fmt.Println(o.State.Requester)
		}
	}
	// Output:
	// send private-call-call-back-request
	// PCCB-I2: confirm-pending
}
