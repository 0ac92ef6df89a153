package participating_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

// A stock has the bodies for each argument, since writing them takes longer than the function does.
type stock [256]struct{ body, referral callsetup.Body }

func newStock(f *testing.F) *stock {
	s, r := new(stock), newRig(f)
	for arg := range s {
		s[arg].body = arbitraryBody(byte(arg))
		target := []string{fire, client(string("abx"[arg%3])).User}[min(arg%5/2, 1)]
		s[arg].referral = r.refer("a", target, s[arg].body...).(participating.ReceiveRequest).Request.Body
	}
	return s
}

func arbitraryBody(arg byte) callsetup.Body {
	other := string("abx"[arg%3])
	pairs := []string{groupCall, groupCall, privateCall, "session-type=first-to-answer ", "session-type=ambient-listening ext:ambient-listening-type=local-init "}[arg%5] +
		[]string{"", "", "", "emergency-ind=true", "emergency-ind=false", "imminentperil-ind=true", "alert-ind=true"}[arg%7]
	return callsetup.Body{info(pairs), to(client(other).User), offer([]string{"", "a=key-mgmt:mikey AAAA\r\n"}[arg>>6&1])}[:3-arg/224]
}

func (r *rig) arbitrary(s *stock, op, arg byte, sessions map[string]participating.ID) participating.Event {
	name, other, body := string("abx"[op/16%3]), string("abx"[arg%3]), slices.Clone(s[arg].body)
	switch op % 16 {
	case 0, 1:
		return r.request(name, "INVITE", body...)
	case 2:
		ev := r.request(name, "INVITE", offer())
		sessions[name] = ev.ID
		return ev
	case 3, 4:
		return r.toContact(name, name, "REFER|Refer-To: <cid:list>", slices.Clone(s[arg].referral)...)
	case 5:
		return r.toContact(name, name, "REFER|Refer-To: <"+r.contacts[other]+";method=BYE>")
	case 6, 7:
		return r.respond(name, []int{200, 200, 200, 180, 486}[arg%5], body...)
	case 8, 9:
		return r.acknowledge(sessions[name], floor.ReasonCode(arg%8/6*(arg>>6)))
	case 10:
		if arg%6 == 3 { // the SIP stack answers an INVITE whose dialog ends
			delete(r.waiting, r.dialogs[name])
		}
		return r.inDialog(name, []string{"INVITE", "INVITE", "UPDATE", "BYE", "INFO", "REFER|Refer-To: <cid:list>"}[arg%6], body...)
	case 11:
		return r.request(name, "MESSAGE", body...)
	case 12:
		return r.toContact(name, other, "SUBSCRIBE|Event: conference")
	case 13:
		delete(r.waiting, r.dialogs[name])
		return participating.DialogEnded{Dialog: r.dialogs[name]}
	case 14:
		if r.noPorts = arg > 200; arg < 64 {
			return participating.ClientGone{Client: client(name)}
		}
	}
	return r.after(time.Duration(arg) * 50 * time.Millisecond)
}

// FuzzFunction checks that each request is answered just once, and that a shutdown
// leaves no ports, calls or timers. Its scripts are short, so that many are tried.
func FuzzFunction(f *testing.F) { fuzzScripts(f, 10) }

// FuzzLongScripts reaches the states that take many events.
func FuzzLongScripts(f *testing.F) { fuzzScripts(f, 100) }

func fuzzScripts(f *testing.F, maxEvents int) {
	bodies, random := newStock(f), rand.NewChaCha8([32]byte{1})
	for range 100 {
		seed := make([]byte, 2*maxEvents)
		_, _ = random.Read(seed)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		r, sessions := newRig(t), map[string]participating.ID{}
		for script = script[:min(len(script), 2*maxEvents)]; len(script) >= 2; script = script[2:] {
			r.do(r.arbitrary(bodies, script[0], script[1], sessions))
		}
		r.do(participating.Shutdown{})
		r.now = r.now.Add(25 * time.Hour) // what clients have missed is kept for a day
		r.do(participating.Tick{})
		if _, running := r.Deadline(); running || len(r.State())+len(r.ports)+len(r.waiting) > 0 {
			t.Errorf("left over: timer %v, calls %v, ports %v, requests %v", running, r.State(), r.ports, r.waiting)
		}
	})
}
