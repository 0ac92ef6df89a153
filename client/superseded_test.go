package client

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
)

func TestAGroupsEarlierCallFallsSilentOnceItsLaterOneHasSpeech(t *testing.T) {
	c := new(Client)
	c.calls.byID = map[call.ID]*Call{}
	start := func(group string) *Call {
		c.calls.started++
		k := &Call{c: c, number: c.calls.started, info: call.Info{Group: group}, audio: make(chan Audio, audioBuffer)}
		c.calls.byID[call.ID(k.number)] = k
		return k
	}
	earlier, other, later := start("sip:fire@x"), start("sip:works@x"), start("sip:fire@x")
	for _, k := range []*Call{earlier, later, earlier, other, later} {
		k.hear(Audio{})
	}
	if got := [...]int{len(earlier.audio), len(other.audio), len(later.audio)}; got != [...]int{1, 1, 2} {
		t.Errorf("the earlier call, another group's and the later have %v packets", got)
	}
}
