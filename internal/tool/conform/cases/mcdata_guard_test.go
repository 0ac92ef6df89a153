package cases

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim/simtest"
	"github.com/go-mcptt/mcptt/mikey"
)

// withDataUEs runs a script outside the cases, in the clear and protected.
func withDataUEs(t *testing.T, script func(r *sim.Run, a, b *dataUE)) {
	for _, protected := range []bool{false, true} {
		simtest.Pass(t, sim.Setup{Target: self.Target(true), Program: self.InProcess(true), Protected: protected}, 0, func(r *sim.Run) {
			r.Unjudged()
			a, b := startDataIUT(r)
			script(r, a.ready(), b.ready())
			r.Settle()
		})
	}
}

func TestDataSessionChangesAndEnds(t *testing.T) {
	withDataUEs(t, func(r *sim.Run, u, _ *dataUE) {
		speech := u.SDP(u.Port(49160).SpeechLines("99"), u.Port(49162).ControlLines())
		u.invite(u.dialog(), speech).Expect(488).Ack()
		u.invite(u.Dialog(u.publicID, "sip:nobody@"+iutDomain), u.offer("1")).Expect(404).Ack()

		// TS 24.282 18.3.4.2.1.
		d := u.preEstablishData()
		u.checkAnswer(u.invite(d, u.offer("11111112")).Expect(200).Ack())
		u.checkAnswer(d.Request("UPDATE", u.contact()).Send(u.offer("11111113")).Expect(200))
		u.invite(d, speech).Expect(488).Ack()

		// A session for data is no way into calls.
		refer := u.Dialog(u.publicID, d.Target).Request("REFER", u.contact(), dataPreferred, "Refer-Sub: false", "Refer-To: <"+iutGroup+">")
		refer.Send().Expect(404).Warns("141 user unknown to the participating function")

		u.dialog().Request("PUBLISH", dataPreferred, "Event: poc-settings", "Expires: 0").Send(u.about()).Expect(200)
		d.Expect("BYE").Reply(200).Send()
		for u.Waiting("NOTIFY") {
			u.Expect("NOTIFY").Has("Subscription-State: terminated").Reply(200).Send()
		}
	})
}

func TestGroupDataOnTheWire(t *testing.T) {
	withDataUEs(t, func(r *sim.Run, a, b *dataUE) {
		payload := a.payload(a.gmk)
		info := func(more ...string) sim.Part {
			return dataInfo(sim.El("request-type", "group-sds"), dataURI("mcdata-request-uri", iutGroup), strings.Join(more, ""))
		}
		refused := func(warning string, parts ...sim.Part) {
			a.sendData(append(parts, payload)...).Expect(403).Warns(warning)
		}
		const notAllowed = "100 function not allowed"
		refused(notAllowed, info(), a.signalling(sdsSignalling+sdsElement(0x51, b.user)))
		refused("199 expected MIME bodies not in the request", info())
		refused("140 unable to decrypt XML content", info(),
			sim.Part{Type: sdsSignallingType, Data: sdsProtect(r.NewKey(mikey.CSK), 1, sdsSignalling)})
		a.Dialog(b.publicID, iutDataPSI).Request("MESSAGE", dataPreferred+".sds").Send(info(), a.signalling(sdsSignalling), payload).
			Expect(404).Warns("141 user unknown to the participating function")
		b.sendData(sim.Recipients(a.user), b.signalling(sdsDelivered)).Expect(403).Warns("216 unable to correlate the disposition notification")

		a.sendData(info(dataString("mcdata-client-id", a.clientID)), a.signalling(sdsSignalling), payload).Expect(202)
		m, params := b.expectSignalling(a, sdsSignalling)
		params.Is("request-type", "group-sds").Is("mcdata-calling-group-id/mcdataURI", iutGroup)
		sim.Equal(r, "the payload", m.Part(sdsPayloadType).Data, payload.Data)
		b.sendData(dataInfo(dataURI("mcdata-calling-group-id", iutGroup)), sim.Recipients(a.user), b.signalling(sdsDelivered)).Expect(202)
		_, params = a.expectSignalling(b, sdsDelivered)
		params.Is("mcdata-calling-group-id/mcdataURI", iutGroup)
	})
}
