package sipua_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// repeats expects a message again after each wait, in milliseconds.
func (r *rig) repeats(m text, waits ...time.Duration) {
	r.Helper()
	for _, wait := range waits {
		r.quiet(wait * time.Millisecond)
		r.expect(m.raw)
	}
}

func TestAnInviteIsRepeatedPastT2UntilTimerB(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		r.repeats(r.expect("INVITE"), 500, 1000, 2000, 4000, 8000, 16000)
		r.told()
		r.quiet(500 * time.Millisecond)
		r.told("408", "end: "+sipua.ErrRefused.Error())
	})
}

func TestAProvisionalResponseStopsAnInviteAndSlowsAnyOtherRequest(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		r.reply(r.expect("INVITE"), "100 Trying")
		r.quiet(time.Minute)
		r.told()

		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		message := r.expect("MESSAGE")
		r.reply(message, "100 Trying")
		r.repeats(message, 500, 4000, 4000, 4000, 4000, 4000, 4000, 4000)
		r.quiet(3500 * time.Millisecond)
		r.told("408")
	})
}

func TestARefusalOfAnInviteIsRepeatedUntilItsAck(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		invite := r.request(newLeg, "INVITE", 1)
		r.expect("SIP/2.0 100")
		r.write(nil, invite)
		r.expect("SIP/2.0 100")
		r.incoming(callsetup.MethodInvite).Respond(&callsetup.Response{Status: 486})
		busy := r.expect("SIP/2.0 486")
		r.repeats(busy, 500, 1000, 2000, 4000, 4000)
		r.write(nil, invite)
		r.expect(busy.raw)

		r.write(nil, strings.ReplaceAll(invite, "INVITE", "ACK"))
		r.quiet(4 * time.Second)
		r.write(nil, invite) // timer I absorbs it
		r.quiet(2 * time.Second)
		r.write(nil, invite)
		r.incoming(callsetup.MethodInvite)
	})
}
