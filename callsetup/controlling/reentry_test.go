package controlling_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
)

func (r *rig) heard(name string) controlling.Event { return controlling.Heard{Client: client(name)} }

// TS 24.379 10.1.1.4.6.
func TestOnlyALostMemberIsInvitedAgain(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(r.heard("d"), "")
	r.expect(controlling.Lost{Leg: r.legs["c"]}, "detach c")
	r.expect(r.heard("b"), "")
	r.expect(r.heard("c"), "invite c")
	r.expect(r.heard("c"), "")
	r.do(r.answer("c"))
	r.do(r.leave("c"))
	r.expect(r.heard("c"), "")
}

func TestAMissedNoticeIsKeptForADay(t *testing.T) {
	for absence, want := range map[time.Duration]bool{23 * time.Hour: true, 25 * time.Hour: false} {
		r := newRig(t)
		r.do(r.alert("a", "alert"))
		r.do(r.alert("a", "-alert"))
		r.do(controlling.Missed{Client: client("b"), Group: fire, Notice: output[controlling.Notify](r).Notice})
		r.do(r.after(absence))
		if got := r.do(r.heard("b")); (got == "notify b -alert") != want || !want && got != "" {
			t.Errorf("after %v: %q", absence, got)
		}
		r.expect(r.heard("b"), "")
	}
}

func TestAnAlertThatFollowsItsOwnCancelIsConfirmedAgain(t *testing.T) {
	r := newRig(t)
	r.do(r.alert("a", "-alert"))
	r.do(r.alert("a", "alert"))
	r.do(r.after(33 * time.Second))
	r.do(r.heard("a"))
	if n := output[controlling.Notify](r); !n.Receipt || !*n.Notice.Alert {
		t.Errorf("%+v", n)
	}
}

// storedEmergency is format 1, which every later release must read.
const storedEmergency = `{"format":1,"level":"emergency","by":"sip:a","since":"2001-09-09T01:46:40Z","users":["sip:a"],` +
	`"alerts":[{"user":"sip:a","organization":"Fire","location":"PGwvPg=="}],` +
	`"call":{"caller":"sip:a","secure":false,"codec":"AMR-WB","payload_type":99,"clock_rate":16000,"channels":1,"octet_align":false},` +
	`"unsettled":["","sip:a","sip:d"]}`

func restoring(record string) controlling.Restore {
	return controlling.Restore{Records: map[string][]byte{"emergency/" + fire: []byte(record), "groups/" + fire: []byte("not ours")}}
}

func TestAStoredEmergencyComesBack(t *testing.T) {
	r := newRig(t)
	r.away = map[string]bool{"a": true, "c": true, "d": true}
	r.do(restoring(storedEmergency))
	if saved := output[controlling.Save](r).Records["emergency/"+fire]; !strings.Contains(string(saved), `"by":"sip:a","since":"2001-09-09T01:46:40Z"`) {
		t.Errorf("saved again as %s", saved)
	}
	r.expect(controlling.Affiliated{Client: client("b"), Group: fire}, "notify b alert; notify b -alert; notify b emergency")
	if n := output[controlling.Notify](r).Notice; n.By != "sip:a" || n.Organization != "Fire" || string(n.Location) != "<l/>" {
		t.Errorf("the alert is %+v", n)
	}
	r.away["a"] = false
	r.expect(controlling.Affiliated{Client: client("a"), Group: fire},
		"receipt a alert; notify a -alert; start; invite a emergency; invite b emergency; status busy emergency")
	r.expect(r.answer("a"), "attach a!!")
	r.expect(r.answer("b"), "attach b")
}

func TestAStoredEmergencyKeepsItsTimeLimit(t *testing.T) {
	r := newRig(t, func(s setup) { s.service.EmergencyLimit = time.Hour })
	r.now = r.now.Add(59 * time.Minute)
	r.do(restoring(storedEmergency))
	if got := r.do(r.after(time.Minute)); !strings.Contains(got, "notify b -emergency") {
		t.Errorf("got %q", got)
	}
}

func TestARecordGoesOnceEveryoneKnowsThatAllIsOver(t *testing.T) {
	r := newRig(t)
	r.do(controlling.Restore{})
	r.do(r.alert("a", "alert"))
	if _, first := r.last[0].(controlling.Save); !first {
		t.Fatalf("%T comes before the save", r.last[0])
	}
	r.do(r.alert("a", "-alert"))
	if saved := string(output[controlling.Save](r).Records["emergency/"+fire]); saved != `{"format":1,"level":"normal","unsettled":["sip:a"]}` {
		t.Errorf("saved %s", saved)
	}
	r.do(r.after(2 * time.Minute))
	if saved, named := output[controlling.Save](r).Records["emergency/"+fire]; !named || saved != nil {
		t.Errorf("saved %q", saved)
	}
	if _, running := r.Deadline(); running {
		t.Error("a timer is left")
	}
}

func TestARecordThatCannotBeReadIsNamed(t *testing.T) {
	for record, want := range map[string]string{
		`{"format":2,"level":"normal"}`: "has format 2", `{"format":1,"level":"grave"}`: `unknown level "grave"`, `{"format":`: "unexpected end",
	} {
		r := newRig(t)
		if _, err := r.Handle(r.now, restoring(record)); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), fire) {
			t.Errorf("%s gives %v", record, err)
		}
	}
}
