package clientmedia_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
)

func TestEarlyFloorControlIsBounded(t *testing.T) {
	for _, before := range []string{"ring", "agree; ring"} {
		p := newPlayer(t, clientmedia.Config{})
		p.do(before + strings.Repeat("; server Taken by=bob", 40) + "; establish")
		if strings.Count(fmt.Sprint(p.lines), "TalkersChanged") != 16 {
			t.Errorf("after %s: %q", before, p.lines)
		}
	}
}

func TestPacketsWithoutATalkerAreNotHeldWithoutEnd(t *testing.T) {
	p := newPlayer(t, clientmedia.Config{})
	p.do("call")
	heard := 0
	for ssrc := range 640 {
		p.do(fmt.Sprint("rtp seq=1 ssrc=", 100+ssrc))
		heard += strings.Count(fmt.Sprint(p.lines), "Audio")
	}
	if heard != 640 || len(p.Talkers()) > 63 {
		t.Errorf("%d packets are heard, from %d talkers", heard, len(p.Talkers()))
	}
}

func TestOnlyTheServersHostIsHeard(t *testing.T) {
	p, stranger := newPlayer(t, clientmedia.Config{}), netip.MustParseAddrPort("192.0.2.99:5002")
	p.do("ring")
	p.handle(clientmedia.Receive{Port: clientmedia.FloorPort, From: stranger, Data: floorDatagram(arguments{"Taken"})})
	p.do("establish")
	p.handle(clientmedia.Receive{Port: clientmedia.SpeechPort, From: stranger, Data: rtpPacket(arguments{"ssrc=7", "seq=1"})})
	want := "Dropped at floor: 192.0.2.99:5002 is not the server\nDropped at speech: 192.0.2.99:5002 is not the server"
	if got := strings.Join(p.lines, "\n"); got != want {
		t.Error(got)
	}
}
