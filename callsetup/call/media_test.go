package call_test

import (
	"math/rand/v2"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
)

// mc_floor_ssrc is in every offer, but in an answer only if it was offered (TS 24.380 14.2.7, 14.3.8).
func TestMultiplexing(t *testing.T) {
	r := newRig(t)
	r.place(call.Options{Group: fire})
	r.wire("!mc_floor_ssrc")

	r = newRig(t)
	var err error
	r.m, err = call.NewMachine(call.Config{
		User: alice, ClientID: "urn:uuid:1", Server: psi, Contact: "sip:192.0.2.1:5060", Rand: rand.NewChaCha8([32]byte{}), Multiplex: true,
	})
	if err != nil {
		t.Fatal(err)
	}
	id := r.place(call.Options{Group: fire})
	r.wire("mc_floor_ssrc=")
	r.answer(200, serverSDP("RTP/AVP", "mc_queueing"))
	if last[call.ConfigureMedia](r).Media.Multiplexed {
		t.Error("multiplexed, although the server does not")
	}
	r.receive(id, callsetup.MethodInvite, serverSDP("RTP/AVP", "mc_queueing"))
	r.wire("!mc_floor_ssrc")
	r.receive(id, callsetup.MethodInvite, serverSDP("RTP/AVP", "mc_queueing;mc_floor_ssrc=12345678"))
	r.wire("mc_floor_ssrc=", "!mc_floor_ssrc=12345678")
	if m := last[call.ConfigureMedia](r).Media; !m.Multiplexed || m.ControlSSRC != 12345678 {
		t.Errorf("%+v", m)
	}
}
