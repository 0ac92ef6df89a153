package emergency

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

const (
	me    = "sip:ada@example.org"
	other = "sip:ben@example.org"
)

var (
	fire    = Target{ID: "sip:fire@example.org"}
	ben     = Target{ID: other, Private: true}
	yes, no = new(true), new(false)

	askEmergency = RequestCall{Target: fire, Level: Emergency}
	askWithAlert = RequestCall{Target: fire, Level: Emergency, Alert: true}
	askPeril     = RequestCall{Target: fire, Level: ImminentPeril}
	accepted     = CallAccepted{Target: fire}
	accepted149  = CallAccepted{Target: fire, InfoFollows: true}
	refused      = CallRefused{Target: fire}
	cancel       = CancelCall{Target: fire}
	cancelBoth   = CancelCall{Target: fire, Alert: true}
	alert        = RequestAlert{Group: fire.ID}
	alertOK      = AlertAnswered{Group: fire.ID, Accepted: true}
	unalert      = CancelAlert{Group: fire.ID}
	theirs       = Receive{fire, Indications{Emergency: yes}}
	theirPeril   = Receive{fire, Indications{ImminentPeril: yes}}
)

// brief lists the machines that are not in state 1, such as "MES MEG 4 MEGC 2".
func brief(s State) string {
	var names []string
	if s.MES {
		names = append(names, "MES")
	}
	for _, state := range []fmt.Stringer{s.MEG, s.MEGC, s.MEA, s.MIG, s.MIGC, s.MEPP, s.MEPC, s.MPEA} {
		if name, _, _ := strings.Cut(state.String(), ":"); !strings.HasSuffix(name, " 1") {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}

func describe(s Send) string {
	var words []string
	for i, b := range []*bool{s.Indications.Emergency, s.Indications.ImminentPeril, s.Indications.Alert} {
		if b != nil {
			words = append(words, fmt.Sprintf("%s=%t", []string{"emergency", "peril", "alert"}[i], *b))
		}
	}
	if s.Indications.OriginatedBy != "" {
		words = append(words, "by="+s.Indications.OriginatedBy)
	}
	if s.Priority != nil {
		words = append(words, "priority="+s.Priority.String())
	}
	if s.Locate {
		words = append(words, "location")
	}
	return strings.Join(words, " ")
}

func TestProcedures(t *testing.T) {
	receipt := func(ind Indications) Event { return ReceiveReceipt{Indications: ind} }
	private := RequestCall{Target: ben, Level: Emergency, Alert: true}
	for _, tc := range []struct {
		name   string
		barred Rights
		events []Event
		state  string // after the last event
		sent   string // by the last event
		err    error  // of the last event
	}{
		{name: "normal call", events: []Event{RequestCall{Target: fire}}},
		{name: "emergency", events: []Event{askEmergency}, state: "MES MEG 4 MEGC 2", sent: "emergency=true alert=false priority=emergency"},
		{name: "with alert", events: []Event{askWithAlert}, state: "MES MEG 4 MEGC 2 MEA 2", sent: "emergency=true alert=true priority=emergency location"},
		{name: "alert barred", barred: RightAlert, events: []Event{askWithAlert}, state: "MES MEG 4 MEGC 2", sent: "emergency=true alert=false priority=emergency"},
		{name: "emergency barred", barred: RightEmergencyCall, events: []Event{askEmergency}, err: ErrBarred},
		{name: "granted", events: []Event{askWithAlert, accepted}, state: "MES MEG 2 MEGC 3 MEA 3"},
		{name: "refused", events: []Event{askWithAlert, refused}, state: "MES"},
		{name: "refused in another's emergency", events: []Event{theirs, askEmergency, refused}, state: "MES MEG 2"},
		{name: "refusal keeps an earlier alert", events: []Event{alert, alertOK, askEmergency, refused}, state: "MES MEA 3"},
		{name: "149 leaves the alert open", events: []Event{askWithAlert, accepted149}, state: "MES MEG 2 MEGC 3 MEA 2"},
		{name: "INFO denies the alert", events: []Event{askWithAlert, accepted149, ReceiveOutcome{fire, Indications{Alert: no}}}, state: "MES MEG 2 MEGC 3"},
		{name: "INFO confirms the alert", events: []Event{askWithAlert, accepted149, ReceiveOutcome{fire, Indications{Alert: yes}}}, state: "MES MEG 2 MEGC 3 MEA 3"},
		{name: "re-INVITE after REFER", events: []Event{askWithAlert, ReceiveOutcome{Target: fire}}, state: "MES MEG 2 MEGC 3 MEA 3"},
		{name: "released before confirmed", events: []Event{askWithAlert, CallEnded{fire}}, state: "MES"},
		{name: "the group's emergency outlives the call", events: []Event{askEmergency, accepted, CallEnded{fire}}, state: "MES MEG 2"},
		{name: "a user in emergency makes emergency calls", events: []Event{alert, alertOK, RequestCall{Target: fire}}, state: "MES MEG 4 MEGC 2 MEA 3", sent: "emergency=true priority=emergency"},
		{name: "unless barred", barred: RightEmergencyCall, events: []Event{alert, RequestCall{Target: fire}}, state: "MES MEA 2"},
		{name: "call to a group in emergency", events: []Event{theirs, RequestCall{Target: fire}}, state: "MEG 2", sent: "priority=emergency"},
		{name: "second request", events: []Event{askEmergency, askEmergency}, state: "MES MEG 4 MEGC 2", err: ErrPending},
		{name: "another's cancel crosses the request", events: []Event{askEmergency, Receive{fire, Indications{Emergency: no}}, accepted}, state: "MES MEG 2 MEGC 3"},

		{name: "cancel", events: []Event{askEmergency, accepted, cancel}, state: "MEG 3 MEGC 3", sent: "emergency=false priority=normal"},
		{name: "cancel accepted", events: []Event{askEmergency, accepted, cancel, accepted}},
		{name: "cancel leaves the alert", events: []Event{askWithAlert, accepted, cancel, accepted}, state: "MES MEA 3"},
		{name: "cancel leaves an alert elsewhere", events: []Event{RequestAlert{"sip:rail@example.org"}, askEmergency, accepted, cancel, accepted}, state: "MES"},
		{name: "cancel both", events: []Event{askWithAlert, accepted, cancelBoth}, state: "MEG 3 MEGC 3 MEA 4", sent: "emergency=false alert=false priority=normal"},
		{name: "cancel both accepted", events: []Event{askWithAlert, accepted, cancelBoth, accepted}},
		{name: "cancel both refused", events: []Event{askWithAlert, accepted, cancelBoth, refused}, state: "MEG 2 MEGC 3 MEA 3"},
		{name: "only the alert's cancel accepted", events: []Event{askWithAlert, accepted, cancelBoth, CallRefused{fire, Indications{Alert: no}}}, state: "MEG 2 MEGC 3"},
		{name: "INFO keeps the alert", events: []Event{askWithAlert, accepted, cancelBoth, accepted149, ReceiveOutcome{fire, Indications{Alert: yes}}}, state: "MEA 3"},
		{name: "alert cancel barred", barred: RightCancelAlert, events: []Event{askWithAlert, accepted, cancelBoth}, state: "MES MEG 3 MEGC 3 MEA 3", sent: "emergency=false priority=normal"},
		{name: "cancel barred", barred: RightCancelEmergency, events: []Event{askEmergency, accepted, cancel}, state: "MES MEG 2 MEGC 3", err: ErrBarred},
		{name: "cancel another's", events: []Event{theirs, CancelCall{fire, true, other}}, state: "MEG 3", sent: "emergency=false alert=false by=" + other + " priority=normal"},
		{name: "nothing to cancel", events: []Event{cancel}, err: ErrNoCondition},
		{name: "another cancels ours", events: []Event{askWithAlert, accepted, Receive{fire, Indications{Emergency: no, Alert: no, OriginatedBy: me}}}, state: "MES"},
		{name: "another cancels a third's alert", events: []Event{alert, alertOK, Receive{fire, Indications{Alert: no, OriginatedBy: other}}}, state: "MES MEA 3"},

		{name: "peril", events: []Event{askPeril}, state: "MIG 4 MIGC 2", sent: "peril=true priority=imminent peril"},
		{name: "peril granted", events: []Event{askPeril, accepted}, state: "MIG 2 MIGC 3"},
		{name: "peril refused", events: []Event{askPeril, refused}},
		{name: "peril barred", barred: RightImminentPerilCall, events: []Event{askPeril}, err: ErrBarred},
		{name: "peril in a group in emergency", events: []Event{askPeril, accepted149, ReceiveOutcome{fire, Indications{Emergency: yes, ImminentPeril: no}}}, state: "MEG 2"},
		{name: "emergency replaces peril", events: []Event{askPeril, accepted, askEmergency, accepted}, state: "MES MEG 2 MEGC 3"},
		{name: "another's emergency replaces peril", events: []Event{askPeril, accepted, theirs}, state: "MEG 2"},
		{name: "peril cancel", events: []Event{theirPeril, cancel}, state: "MIG 3", sent: "peril=false priority=normal"},
		{name: "peril cancel accepted", events: []Event{askPeril, accepted, cancel, accepted}},
		{name: "peril cancel refused", events: []Event{askPeril, accepted, cancel, refused}, state: "MIG 2 MIGC 3"},
		{name: "another ends the peril", events: []Event{askPeril, accepted, Receive{fire, Indications{ImminentPeril: no}}}},

		{name: "alert", events: []Event{alert}, state: "MES MEA 2", sent: "alert=true location"},
		{name: "alert refused", events: []Event{alert, AlertAnswered{Group: fire.ID}}, state: "MES"},
		{name: "cleared by hand", events: []Event{alert, AlertAnswered{Group: fire.ID}, Clear{}}},
		{name: "alert cancel", events: []Event{alert, alertOK, unalert}, state: "MES MEA 4", sent: "alert=false"},
		{name: "alert cancel receipt", events: []Event{alert, alertOK, unalert, receipt(Indications{Alert: no})}},
		{name: "late receipt of the alert", events: []Event{alert, alertOK, unalert, receipt(Indications{Alert: yes})}, state: "MES MEA 4"},
		{name: "receipt refuses the cancel", events: []Event{alert, alertOK, receipt(Indications{Alert: yes}), unalert, receipt(Indications{Alert: yes})}, state: "MES MEA 3"},
		{name: "late receipt spares a new alert", events: []Event{alert, alertOK, unalert, alert, alertOK, receipt(Indications{Alert: no})}, state: "MES MEA 3"},
		{name: "alert cancel refused", events: []Event{alert, alertOK, unalert, AlertAnswered{Group: fire.ID, Cancel: true}}, state: "MES MEA 3"},
		{name: "another's receipt spares ours", events: []Event{alert, alertOK, CancelAlert{Group: fire.ID, Of: other}, receipt(Indications{Alert: no})}, state: "MES MEA 3"},
		{name: "receipt ends the emergency", events: []Event{theirs, CancelAlert{fire.ID, other, true}, receipt(Indications{Alert: no, Emergency: no})}},

		{name: "private", events: []Event{private}, state: "MES MEPP 4 MEPC 2 MPEA 2", sent: "emergency=true alert=true priority=emergency location"},
		{name: "private granted", events: []Event{private, CallAccepted{Target: ben}}, state: "MES MEPP 2 MEPC 3 MPEA 3"},
		{name: "private refused", events: []Event{private, CallRefused{Target: ben}}, state: "MES"},
		{name: "private cancel", events: []Event{private, CallAccepted{Target: ben}, CancelCall{Target: ben, Alert: true}}, state: "MEPP 3 MEPC 3 MPEA 4", sent: "emergency=false alert=false priority=normal"},
		{name: "private ends with the call", events: []Event{private, CallAccepted{Target: ben}, CallEnded{ben}}, state: "MES"},
		{name: "no private peril", events: []Event{RequestCall{Target: ben, Level: ImminentPeril}}, err: ErrLevel},
	} {
		t.Run(tc.name, func(t *testing.T) {
			m, _ := NewMachine(Config{User: me, Barred: tc.barred})
			var out []Output
			var err error
			for _, ev := range tc.events {
				if err != nil {
					t.Fatal(err)
				}
				out, err = m.Handle(time.Time{}, ev)
			}
			if !errors.Is(err, tc.err) {
				t.Errorf("error %v, want %v", err, tc.err)
			}
			target, sent := fire, ""
			if strings.Contains(tc.name, "private") {
				target = ben
			}
			for _, o := range out {
				if s, ok := o.(Send); ok {
					sent = describe(s)
				}
			}
			if got := brief(m.State(target)); got != tc.state || sent != tc.sent {
				t.Errorf("state %q and sent %q, want %q and %q", got, sent, tc.state, tc.sent)
			}
		})
	}
}

func TestOthersCannotGrowTheTable(t *testing.T) {
	m, _ := NewMachine(Config{User: me})
	for i := range 2 * maxTargets {
		_, _ = m.Handle(time.Time{}, Receive{Target{ID: fmt.Sprint(i)}, Indications{Emergency: yes}})
	}
	if _, err := m.Handle(time.Time{}, askEmergency); err != nil || len(m.records) != maxTargets+1 {
		t.Errorf("%d records, error %v", len(m.records), err)
	}
}

// everyEvent lists each kind of event for a target, with each indication.
func everyEvent(t Target) []Event {
	events := []Event{
		CallAccepted{t, false}, CallAccepted{t, true}, CallEnded{t}, Clear{}, Tick{},
		CancelCall{t, false, ""}, CancelCall{t, true, ""}, CancelCall{t, true, other},
		RequestCall{t, Normal, false}, RequestCall{t, ImminentPeril, false}, RequestCall{t, Emergency, false}, RequestCall{t, Emergency, true},
	}
	if !t.Private {
		events = append(events, RequestAlert{t.ID}, CancelAlert{t.ID, "", true}, CancelAlert{t.ID, other, false},
			AlertAnswered{t.ID, false, "", true}, AlertAnswered{t.ID, false, "", false}, AlertAnswered{t.ID, true, "", false})
	}
	for _, ind := range []Indications{
		{}, {Emergency: yes}, {Emergency: no}, {ImminentPeril: yes}, {ImminentPeril: no}, {Alert: yes}, {Alert: no, OriginatedBy: me},
	} {
		events = append(events, CallRefused{t, ind}, ReceiveOutcome{t, ind}, Receive{t, ind}, ReceiveReceipt{"", ind})
	}
	return events
}

func FuzzMachine(f *testing.F) {
	f.Add([]byte{11, 1, 6, 0, 12, 13, 41, 2})
	events := append(everyEvent(fire), everyEvent(ben)...)
	events = append(events, Restrict{}, Restrict{RightAlert | RightCancelEmergency}, Restrict{0xff})
	f.Fuzz(func(t *testing.T, script []byte) {
		m, _ := NewMachine(Config{User: me})
		for _, b := range script {
			before := [2]State{m.State(fire), m.State(ben)}
			out, err := m.Handle(time.Time{}, events[int(b)%len(events)])
			after := [2]State{m.State(fire), m.State(ben)}
			if err != nil && (before != after || out != nil) {
				t.Fatalf("%v, yet %v became %v", err, before, after)
			}
			if before != after && len(out) == 0 {
				t.Fatalf("%v became %v in silence", before, after)
			}
		}
		// Once the call is over, nothing of it may stay pending.
		_, _ = m.Handle(time.Time{}, CallEnded{fire})
		if s := m.State(fire); s.MEG > MEGInProgress || s.MIG > MIGInProgress || s.MEGC != MEGCCapable || s.MIGC != MIGCCapable {
			t.Fatalf("stuck in %s", brief(s))
		}
	})
}
