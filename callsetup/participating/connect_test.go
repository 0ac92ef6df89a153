package participating_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
)

// TS 24.380 9.3.2.3.3 step 1d: Media Streams is there only if the session has more than the call's.
func TestConnectNamesItsStreams(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	r.expect(r.request("b", "INVITE", offer("m=video 2004 RTP/AVP 31\r\n")), "b 200")
	r.expect(r.refer("a", fire, info("session-type=prearranged")), "b Connect; a 200")
	r.sent("\x00\x02\x02\x03")
	r.expect(r.acknowledge(r.dialogs["b"], floor.ReasonAccepted), "a Connect")
	r.sent("!\x00\x02\x01\x02")
}

// TS 24.380 9.3.2.4.7 step 2a iii.
func TestDisconnectAfterARefusalHasItsCause(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	b := r.preEstablish("b")
	r.do(r.refer("a", fire, info("session-type=prearranged")))
	r.do(r.acknowledge(b, floor.ReasonIntegrityFailed))
	r.sent("MCPC", "\x07\x02\x00\x02")
}

// TS 24.380 11.1.4.
func TestT55ComesFromTheService(t *testing.T) {
	r := newRigFor(t, directory.Service{Timers: &directory.Timers{T55: time.Second}})
	r.preEstablish("b")
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b Connect")
	r.expect(r.after(time.Second), "b Connect")
}

// TS 24.380 14.3.3: a session keeps a priority above the default 99 levels for its user's calls.
func TestSessionKeepsAHighPriority(t *testing.T) {
	r := newRig(t)
	if err := r.dir.SetGroup(directory.Group{ID: fire, Members: []directory.Member{{User: "sip:a", Priority: 200}}}); err != nil {
		t.Fatal(err)
	}
	body := offer()
	body.Data = bytes.Replace(body.Data, []byte("mc_queueing"), []byte("mc_priority=255"), 1)
	r.expect(r.request("a", "INVITE", body), "a 200")
	r.sent("mc_priority=200")
}
