package partner_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

func FuzzControlling(f *testing.F)   { fuzzMachine(f, controllingRig) }
func FuzzParticipating(f *testing.F) { fuzzMachine(f, participatingRig) }
func FuzzOwner(f *testing.F) {
	fuzzMachine(f, func(t testing.TB) *rig { r, _ := ownerRig(t); return r })
}

func FuzzPublisher(f *testing.F) {
	fuzzMachine(f, func(t testing.TB) *rig {
		r, p := publisherRig(t)
		publish(r, p, aliceRadio.ID)
		r.respond(r.expect("PUBLISH to fire"), ok)
		return r
	})
}

// fuzzMachine plays a script of three octets to a step: what happens, from whom, and about which ID. One
// of its messages is the fuzzer's own. Nothing may leak, and no peer may be sent a user's token.
func fuzzMachine(f *testing.F, newRig func(testing.TB) *rig) {
	token := element("mcptt-access-token", "mcpttString", "s3cret")
	messages := [][]byte{
		wire(clientInvite, clientSDP, info(token+prearranged+to(engines))),
		wire(clientInvite, clientSDP, info(token+prearranged+to(joint))),
		wire(clientInvite, clientSDP, info(private), callee(fred)),
		wire(inviteToControlling, peerSDP, info(prearranged+to(joint)+by(fred))),
		wire(inviteToParticipating, peerSDP, info(prearranged+to(alice)+by(fred)+in(engines))),
		wire(reinvite, peerSDP, info(emergency("true"))),
		wire(reinvite), wire(bye), wire("ACK sip:a@b SIP/2.0", peerSDP),
		wire(clientMessage, info(token+to(engines)+alert("true"))),
		wire(messageToControlling, info(to(joint)+by(fred)+alert("true"))),
		wire(okFromControlling, peerSDP), wire(ok), wire("SIP/2.0 180 Ringing"), wire("SIP/2.0 491 Request Pending"),
		wire(publishHead+never, info(to(joint)+by(fred)), presence(joint, fred, "p1", "f1")),
		wire(subscribeHead+never, info(to(joint)+by(fred))), wire(subscribeHead + "0"),
		wire(notifyHead, presence(engines, alice, "", aliceRadio.ID+until2100)),
	}
	for i, m := range messages {
		for from := range byte(3) {
			f.Add([]byte{byte(i), from, 0, 11, 0, 2, 5, 0, 1, byte(len(messages)), from, 2, 11, 0, 4, 6, 0, 2, 8, 0, 2, 7, 0, 1}, m)
		}
	}
	senders := []directory.Client{fire, aliceRadio, bobRadio, partner.Link("rail")}
	f.Fuzz(func(t *testing.T, script, own []byte) {
		r := newRig(t)
		for script = script[:min(len(script), 120)]; len(script) >= 3; script = script[3:] {
			what, from, id := int(script[0])%(len(messages)+2), senders[script[1]%4], callsetup.ID(script[2]%16)
			data := own
			if what < len(messages) {
				data = messages[what]
			}
			m, _ := callsetup.ParseMessage(data)
			req, _ := m.(*callsetup.Request)
			res, _ := m.(*callsetup.Response)
			switch {
			case what > len(messages):
				r.handle(callsetup.DialogEnded{Dialog: id})
			case res != nil:
				r.handle(callsetup.ReceiveResponse{ID: id, Response: res})
			case req == nil:
			case req.Method == callsetup.MethodAck:
				r.handle(callsetup.ReceiveAck{Dialog: id, Request: req})
			default:
				r.handle(callsetup.ReceiveRequest{ID: r.newID(), Dialog: id, From: from, Request: req})
			}
			for _, s := range r.sent {
				if strings.Contains(s.text, token) {
					t.Fatalf("a token is passed on: %v", s)
				}
			}
		}
		for id := range r.newID() {
			r.handle(callsetup.DialogEnded{Dialog: id})
		}
		r.sent = nil
		r.finish()
	})
}
