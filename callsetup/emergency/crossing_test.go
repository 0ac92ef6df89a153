package emergency

import (
	"testing"
	"time"
)

func TestRequestsThatCross(t *testing.T) {
	cancelledForMe := Receive{fire, Indications{Alert: no, OriginatedBy: me}}
	unalertRefused := AlertAnswered{Group: fire.ID, Cancel: true}
	for _, c := range []struct {
		name   string
		events []Event
		want   string
	}{
		{"another's cancel crosses a new alert", []Event{alert, cancelledForMe, alertOK}, "MES MEA 3"},
		{"a refused cancel raises no alert", []Event{unalert, unalertRefused}, ""},
		{"a call without an alert leaves a pending one", []Event{RequestCall{Target: fire, Level: Emergency}, alert,
			ReceiveOutcome{fire, Indications{Emergency: yes, Alert: no}}, alertOK}, "MES MEG 2 MEGC 3 MEA 3"},
		{"a refused cancel leaves a call's alert", []Event{askWithAlert, unalert, unalertRefused, accepted}, "MES MEG 2 MEGC 3 MEA 3"},
		{"a refused cancel raises no refused alert", []Event{alert, unalert, AlertAnswered{Group: fire.ID}, unalertRefused}, "MES"},
		{"an alert stands though the call with another is refused", []Event{askWithAlert, alert, refused, alertOK, ReceiveReceipt{Indications: Indications{Alert: yes}}}, "MES MEA 3"},
		{"another's cancel crosses a second imminent peril", []Event{askPeril, accepted, askPeril, Receive{fire, Indications{ImminentPeril: no}}, accepted}, "MIG 2 MIGC 3"},
		{"a new alert does not undo the end of the emergency", []Event{theirs, CancelAlert{Group: fire.ID, Emergency: true}, alert,
			ReceiveReceipt{Indications: Indications{Alert: no, Emergency: no}}, alertOK}, "MES MEA 3"},
		{"an imminent peril shows that a cancel has nothing to end", []Event{theirs, cancel, Receive{fire, Indications{ImminentPeril: yes}}, refused}, "MIG 2"},
		{"the call ends before the INFO", []Event{askWithAlert, accepted149, CallEnded{fire}}, "MES MEG 2"},
		{"a request goes out before the INFO", []Event{theirs, askPeril, accepted149, cancel, accepted}, ""},
		{"the INFO is about another's alert", []Event{theirs, CancelCall{Target: fire, Alert: true, AlertOf: other}, alert, accepted149,
			ReceiveOutcome{fire, Indications{Alert: yes}}}, "MES MEA 2"},
	} {
		m, err := NewMachine(Config{User: me})
		for _, ev := range c.events {
			if err == nil {
				_, err = m.Handle(time.Time{}, ev)
			}
		}
		if got := brief(m.State(fire)); err != nil || got != c.want {
			t.Errorf("%s: %q, %v; want %q", c.name, got, err, c.want)
		}
	}
}
