package sim

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/mikey"
)

const (
	alice = "sip:alice@example.org"
	group = "sip:fire@example.org"
)

// play runs a script of one purpose between two peers, and returns its failures.
func play(t *testing.T, script func(r *Run, a, b *Peer)) (failures string) {
	synctest.Test(t, func(t *testing.T) {
		o := Play(t.Context(), Setup{Protected: true, Wait: synctest.Wait}, 1, func(r *Run) {
			r.Unjudged()
			a, b := r.Peer("A", "192.0.2.1"), r.Peer("B", "192.0.2.2")
			a.Remote, a.XMLKey = b.Addr.String(), NewXMLKey(r.NewKey(mikey.CSK), alice)
			b.XMLKey = a.XMLKey
			r.Step("1", 1)
			script(r, a, b)
		})
		for _, f := range o.Failures {
			failures += fmt.Sprintf("expected %s, came %s\n", f.Expected, f.Came)
		}
	})
	return failures
}

func ports(r *Run, a, b *Peer) (*Port, *Port) {
	x, y := a.Port(4000), b.Port(4000)
	x.Remote, y.Remote = y.Addr, x.Addr
	key := UnicastControlKey(r.NewKey(mikey.CSK))
	x.Secure(key, key)
	y.Secure(key, key)
	return x, y
}

func TestAWholeCallPasses(t *testing.T) {
	failures := play(t, func(r *Run, a, b *Peer) {
		x, y := ports(r, a, b)
		entry := Embed(group, []string{AcceptMCPTT}, a.XMLKey.Protect(r, []Part{Info(El("session-type", "chat"))})...)
		sent := a.Dialog(alice, group).Request("INVITE", "Contact: <sip:a@192.0.2.1>"+Tags).
			Send(a.SDP(x.SpeechLines("99"), x.ControlLines("mc_queueing")), Info(URI("mcptt-request-uri", group)), Recipients(entry))

		invite := b.Expect("INVITE").To(group).Has("Contact: "+Tags).Lacks("Contact: ;isfocus").Bodies(SDPType, InfoType, ListsType)
		invite.Info().URI("mcptt-request-uri", group)
		invite.Embedded(invite.XML(ListsType).Get("list/entry/@uri")).To(group).Has(AcceptMCPTT).Info().Is("session-type", "chat")
		invite.SDP().Speech()
		Equal(r, "address", invite.SDP().Control().Offers("mc_queueing", true).Addr(), x.Addr)
		ok := invite.Reply(200, "Contact: <sip:call@192.0.2.2>").Send()
		sent.Expect(200).Ack()
		ok.Acknowledged()

		x.Send(FloorRequest, Priority.Octets(5, 0), PCKMessage.Text("key"))
		y.Expect(FloorRequest).Has(Priority.Octets(5, 0), PCKMessage.Text("key")).Lacks(UserID)
		x.SendRTP(99, []byte("speech"))
		Equal(r, "payload", string(y.ExpectRTP().Payload), "speech")

		bye := invite.Dialog().Request("BYE").Send()
		sent.Dialog().Expect("BYE").Reply(200).Send()
		bye.Expect(200)
	})
	if failures != "" {
		t.Error(failures)
	}
}

func TestEachFaultFails(t *testing.T) {
	message := func(a *Peer) *Message { return a.Dialog(alice, group).Request("MESSAGE", AcceptMCPTT) }
	info := Info(URI("mcptt-request-uri", group))
	for want, script := range map[string]func(r *Run, a, b *Peer){
		"purpose 1 had no check":      func(*Run, *Peer, *Peer) {},
		"no test purpose 2":           func(r *Run, _, _ *Peer) { r.Step("2", 2); r.Quiet(0) },
		"came B <- MESS":              func(_ *Run, a, _ *Peer) { message(a).Send() },
		"expected INVITE at B":        func(_ *Run, a, b *Peer) { message(a).Send(); b.Expect("INVITE") },
		"MESSAGE with Accept-Contact": func(_ *Run, a, b *Peer) { message(a).Send(); b.Expect("MESSAGE").Has(AcceptICSI) },
		"mcptt-signed+xml, came":      func(_ *Run, a, b *Peer) { message(a).SendRaw(info); b.Expect("MESSAGE") },
		"the unexpected key":          func(_ *Run, a, b *Peer) { b.XMLKey = nil; message(a).Send(info); b.Expect("MESSAGE") },
		"mcpttURI is": func(_ *Run, a, b *Peer) {
			message(a).Send(info)
			b.Expect("MESSAGE").Info().URI("mcptt-request-uri", alice)
		},
		"DigestValue is": func(r *Run, a, b *Peer) {
			parts := a.XMLKey.Protect(r, []Part{info})
			parts[0].Data += " "
			message(a).SendRaw(parts...)
			b.Expect("MESSAGE")
		},
		"is not encrypted": func(_ *Run, a, b *Peer) {
			part := Part{Type: InfoType, ID: "1", Data: info.Data}
			message(a).SendRaw(part, XML(signaturesType, "", a.XMLKey.sign(part)))
			b.Expect("MESSAGE")
		},
		"with SDP as its first body": func(_ *Run, a, b *Peer) { message(a).Send(info, a.SDP()); b.Expect("MESSAGE") },
		`Floor Ack with Source [00 02], came Source [00 00]`: func(r *Run, a, b *Peer) {
			x, y := ports(r, a, b)
			x.Send(FloorAck, Source.Number(0))
			y.Expect(FloorAck).Has(Source.Number(2))
		},
		`Connect: Inviting MCPTT User Identity "sip:alice@example.org", field 99 [01]`: func(r *Run, a, b *Peer) {
			x, _ := ports(r, a, b)
			x.Send(Connect, InvitingUser.Text(alice), FieldID(99).Octets(1))
		},
		"rise by one, came the numbers [1 3]": func(r *Run, a, b *Peer) {
			x, _ := ports(r, a, b)
			x.Send(FloorTaken, SequenceNumber.Number(1))
			x.Send(FloorIdle, SequenceNumber.Number(3))
		},
		"sequence number 1 after 1": func(r *Run, a, b *Peer) {
			x, _ := ports(r, a, b)
			x.Send(FloorTaken, SequenceNumber.Number(1))
			x.Send(FloorIdle, SequenceNumber.Number(1))
		},
		"expected Floor Release": func(r *Run, a, b *Peer) {
			x, y := ports(r, a, b)
			x.Send(FloorRequest)
			y.Expect(FloorRelease)
		},
		"expected Floor Request": func(r *Run, a, b *Peer) {
			x, y := ports(r, a, b)
			x.Write("in the clear", appendControl(FloorRequest, 1, nil))
			y.Expect(FloorRequest)
		},
	} {
		if failures := play(t, script); !strings.Contains(failures, want) {
			t.Errorf("want a failure with %q, have %q", want, failures)
		}
	}
}

func TestControlOctets(t *testing.T) {
	want, _ := hex.DecodeString("91cc0006112233444d4350540102001e0e06aabbccdd000000020500")
	got := appendControl(FloorGranted.WithAck(), 0x11223344, []Field{Duration.Number(30), SSRCField(0xaabbccdd), Priority.Octets(5, 0)})
	if !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
