package clientmedia_test

import (
	"bytes"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

func newKey(purpose mikey.Purpose) mikey.Key { return keytest.Must(mikey.NewKey(rand.Reader, purpose)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// peerWith is the other end's SRTP under one key.
func peerWith(t testing.TB, key mikey.SRTPKey) *media.SRTP {
	var s media.SRTP
	must(t, s.SetSendKey(media.MasterKey(key)))
	must(t, s.AddReceiveKey(media.MasterKey(key)))
	return &s
}

// sent returns the datagram of the last command.
func (p *player) sent() []byte {
	p.Helper()
	for _, o := range p.out {
		if d, ok := o.(clientmedia.Send); ok {
			return d.Data
		}
	}
	p.Fatalf("nothing was sent: %q", p.lines)
	return nil
}

// gives reports whether a datagram leads to an output of type T.
func gives[T clientmedia.Output](p *player, port clientmedia.Port, datagram []byte) bool {
	p.out, p.lines = nil, nil
	p.receive(port, datagram)
	return slices.ContainsFunc(p.out, func(o clientmedia.Output) bool {
		_, is := o.(T)
		return is
	})
}

func TestTheOldCSKOverlapsTheNew(t *testing.T) {
	keys, old, fresh := new(clientmedia.Keys), newKey(mikey.CSK), newKey(mikey.CSK)
	must(t, keys.SetCSK(old))
	p := newPlayer(t, clientmedia.Config{Keys: keys})
	p.do("call")
	taken := floorDatagram(arguments{"Taken", "by=bob"})
	before, after := peerWith(t, old.ControlSRTP()), peerWith(t, fresh.ControlSRTP())
	takes := func(s *media.SRTP) bool {
		return gives[clientmedia.FloorChanged](p, clientmedia.FloorPort, keytest.Must(s.ProtectRTCP(nil, taken)))
	}
	if gives[clientmedia.FloorChanged](p, clientmedia.FloorPort, taken) || takes(after) {
		t.Error("floor control is taken in the clear, or under an unknown key")
	}
	must(t, keys.ReplaceCSK(p.now, fresh))
	p.do("wait 31s")
	if !takes(before) || !takes(after) || len(keys.OldCSKs(p.now)) != 1 {
		t.Error("both keys must hold for 32 s")
	}
	p.do("wait 1s")
	if takes(before) || !takes(after) || len(keys.OldCSKs(p.now)) != 0 {
		t.Error("only the new key may hold after 32 s")
	}
	p.do("press")
	keytest.Must(after.UnprotectRTCP(nil, p.sent()))

	packet := keytest.Must(after.ProtectRTCP(nil, taken))
	p.receive(clientmedia.FloorPort, packet)
	next := newPlayer(t, clientmedia.Config{Keys: keys})
	next.do("call")
	if !gives[clientmedia.Dropped](next, clientmedia.FloorPort, packet) {
		t.Error("a packet of one call is replayed into another")
	}
}

func TestReportsAreProtectedLikeFloorControl(t *testing.T) {
	keys, csk := new(clientmedia.Keys), newKey(mikey.CSK)
	must(t, keys.SetCSK(csk))
	p, server := newPlayer(t, clientmedia.Config{Keys: keys}), peerWith(t, csk.ControlSRTP())
	must(t, keys.SetGroup(group, newKey(mikey.GMK)))
	p.do("call nofloor protected; speak 2")
	for p.lines = nil; len(p.lines) == 0 && p.now.Sub(epoch) < 4*time.Second; {
		p.do("wait 1ms")
	}
	report := keytest.Must(server.UnprotectRTCP(nil, p.sent()))
	answer := slices.Concat(keytest.Hex("81c90007 00000003 00000001 00000000 00000000 00000000"), report[10:14], keytest.Hex("00008000"))
	p.do("wait 600ms")
	if !gives[clientmedia.Dropped](p, clientmedia.RTCPPort, answer) || p.Stats().RoundTrip != 0 {
		t.Error("a report is taken in the clear")
	}
	p.receive(clientmedia.RTCPPort, keytest.Must(server.ProtectRTCP(nil, answer)))
	if got := p.Stats().RoundTrip; got < 100*time.Millisecond || got > 101*time.Millisecond {
		t.Errorf("an answer that was held for 500 of 600 ms gives a round trip of %v", got)
	}

	p.do("call nofloor; speak 2")
	p.receive(clientmedia.RTCPPort, keytest.Hex("81c90007 00000003 00000001 00000001 00000000 00000000 00000000 00000000"))
	if p.Stats().RemoteLost != 1 {
		t.Errorf("a call in the clear refuses a report in the clear: %q", p.lines)
	}
}

// A server may assign an SSRC again, and every call here draws the same first sequence number.
func TestNoNonceIsUsedTwiceUnderAGroupKey(t *testing.T) {
	keys, gmk := new(clientmedia.Keys), newKey(mikey.GMK)
	must(t, keys.SetGroup(group, gmk))
	p, listener := newPlayer(t, clientmedia.Config{Keys: keys}), peerWith(t, gmk.TalkerSRTP(user))
	seen := map[[2]uint32]bool{}
	for i := range uint32(600) {
		p.agreed.SSRC = 100 + i%300
		p.do("call nofloor protected; speak 2")
		packet := keytest.Must(media.ParsePacket(keytest.Must(listener.UnprotectRTP(nil, p.sent()))))
		nonce := [2]uint32{packet.SSRC, uint32(packet.Sequence)}
		if seen[nonce] {
			t.Fatalf("call %d repeats %v", i, nonce)
		}
		seen[nonce] = true
	}
}

func TestAGroupsKeysChangeInMidCall(t *testing.T) {
	keys, old, fresh := new(clientmedia.Keys), newKey(mikey.GMK), newKey(mikey.GMK)
	fresh.Parameters = &mikey.Parameters{Activation: epoch.Add(time.Second), SharedWithGateway: true}
	p := newPlayer(t, clientmedia.Config{Keys: keys})
	bobs := map[mikey.KeyID]*media.SRTP{old.ID: peerWith(t, old.TalkerSRTP("bob")), fresh.ID: peerWith(t, fresh.TalkerSRTP("bob"))}
	var sequence byte
	bob := func(key mikey.Key) []byte {
		packet := rtpPacket(arguments{"ssrc=7", "seq=1"})
		sequence++
		packet[3] = sequence
		return keytest.Must(bobs[key.ID].ProtectRTP(nil, packet))
	}
	talksUnder := func(key mikey.Key) bool {
		p.do("speak 2")
		return bytes.Contains(p.sent(), key.ID.Bytes())
	}
	p.do("call nofloor protected; speak 2")
	if want := []string{"error: media: no SRTP key for fire"}; !slices.Equal(p.lines, want) {
		t.Errorf("with no key: %q", p.lines)
	}
	if !gives[clientmedia.KeyMissing](p, clientmedia.SpeechPort, bob(old)) {
		t.Error("the missing key is not told")
	}

	keys.SetRegroup(group, "preconfigured")
	must(t, keys.SetGroup("preconfigured", old, fresh))
	if !gives[clientmedia.GatewayInUse](p, clientmedia.SpeechPort, bob(old)) ||
		gives[clientmedia.GatewayInUse](p, clientmedia.SpeechPort, bob(old)) {
		t.Error("the gateway must be told of once")
	}
	if !talksUnder(old) || !gives[clientmedia.Audio](p, clientmedia.SpeechPort, bob(fresh)) {
		t.Error("a key that is not active yet is for listening only")
	}
	p.do("wait 1s")
	if !talksUnder(fresh) || !gives[clientmedia.Audio](p, clientmedia.SpeechPort, bob(old)) {
		t.Error("an older key is for listening only")
	}
	old.Parameters = &mikey.Parameters{Revoked: true}
	must(t, keys.SetGroup("preconfigured", old, fresh))
	if gives[clientmedia.Audio](p, clientmedia.SpeechPort, bob(old)) {
		t.Error("a revoked key is still heard")
	}
}

func TestAPrivateCallKeepsItsLastTwoKeys(t *testing.T) {
	p := newPlayer(t, clientmedia.Config{})
	p.do("call private nofloor protected")
	keys := []mikey.Key{newKey(mikey.PCK), newKey(mikey.PCK), newKey(mikey.PCK)}
	for _, key := range keys {
		p.handle(clientmedia.SetPrivateKey{Key: key, Initiator: true})
	}
	for i, key := range keys {
		packet := keytest.Must(peerWith(t, key.SRTP(mikey.CSResponder)).ProtectRTP(nil, rtpPacket(arguments{"ssrc=7", "seq=1"})))
		if heard := gives[clientmedia.Audio](p, clientmedia.SpeechPort, packet); heard != (i > 0) {
			t.Errorf("key %d is heard: %v", i, heard)
		}
	}
	p.do("speak 2")
	keytest.Must(peerWith(t, keys[2].SRTP(mikey.CSInitiator)).UnprotectRTP(nil, p.sent()))
}
