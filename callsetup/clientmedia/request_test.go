package clientmedia_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

func TestAProtectedGroupCallKeepsEachTalkersModeRequest(t *testing.T) {
	keys, gmk := new(clientmedia.Keys), newKey(mikey.GMK)
	must(t, keys.SetGroup(group, gmk))
	p := newPlayer(t, clientmedia.Config{Keys: keys})
	p.do("call nofloor protected")
	const bob, carol = 7, 8
	for i, step := range []struct {
		ssrc          int
		request, want media.FrameType
	}{
		{bob, 2, 2}, {carol, 15, 2}, {carol, 5, 2}, {bob, 15, 5}, {carol, 15, 8},
	} {
		talker := peerWith(t, gmk.TalkerSRTP(fmt.Sprint(step.ssrc)))
		packet := rtpPacket(strings.Fields(fmt.Sprintf("seq=%d ssrc=%d cmr=%d", i, step.ssrc, step.request)))
		p.receive(clientmedia.SpeechPort, keytest.Must(talker.ProtectRTP(nil, packet)))
		if got := p.Limits().Mode; got != step.want {
			t.Fatalf("step %d leaves %v, want %v: %q", i, got, step.want, p.lines)
		}
	}
}

func TestAModeRequestAloneIsNoTalkBurst(t *testing.T) {
	p := newPlayer(t, clientmedia.Config{})
	p.do("call; press; server Granted")
	p.lines = nil
	p.receive(clientmedia.SpeechPort, keytest.Hex("80630001 00000140 00000003 27c0")) // CMR 2, NO_DATA
	p.wait(time.Second)
	if got := strings.Join(p.lines, "; "); got != "LimitsChanged modes=0,1,2,3,4,5,6,7,8 mode=2 maxptime=240ms" {
		t.Error(got)
	}
}
