//go:build field

package field

import (
	"strings"
	"testing"
	"time"
)

var anAlert = key{alertKind, "patrol", "desk1"}

// soundHistory is a minute with one fault, which harms nothing. In each call the radios take turns, a second each.
func soundHistory(kind string) *history {
	h := &history{Faults: []fault{{Kind: kind, Began: 10 * time.Second, Mended: 40 * time.Second, Ended: time.Minute}}}
	for second := range 60 {
		for _, group := range []string{emergencyGroup, ordinaryGroup} {
			at, crew := time.Duration(second)*time.Second+time.Millisecond, startingAt([]string{"1", "2", "3"}, second%3)
			b := burst{Group: group, Talker: group + crew[0], Pressed: at, Granted: at, Released: at + 10*packetTime, Sent: 10}
			b.Heard = map[string][]time.Duration{}
			for i := range time.Duration(b.Sent) {
				for _, listener := range crew[1:] {
					b.Heard[group+listener] = append(b.Heard[group+listener], at+i*packetTime)
				}
			}
			h.Bursts = append(h.Bursts, b)
		}
	}
	return h
}

// at returns the emergency call's burst of that second.
func (h *history) at(second int) *burst { return &h.Bursts[2*second] }

// then adds an operation that begins after all before it.
func (h *history) then(op operation) *history {
	op.Began = time.Duration(len(h.Operations)) * time.Minute
	op.Ended = op.Began + time.Second
	h.Operations = append(h.Operations, op)
	return h
}

func TestEachCheckerCanFail(t *testing.T) {
	const killed, drained, noQuorum = "kill a node", "drain a node", "no quorum: kill two members"
	deaf := func(from, to int) func(*history) {
		return func(h *history) {
			for second := from; second < to; second++ {
				delete(h.at(second).Heard, "fire3")
			}
		}
	}
	lost := func(kind keyKind) func(*history) {
		k := key{Kind: kind}
		return func(h *history) {
			h.then(operation{Key: k, Value: true}).then(operation{Key: k, Read: true, Value: true}).then(operation{Key: k, Read: true})
		}
	}
	for name, c := range map[string]struct {
		fault string
		harm  func(*history)
		want  string // nothing, for a history that is right
	}{
		"an alert is lost":     {killed, lost(alertKind), "against what was acknowledged"},
		"an emergency is lost": {killed, lost(emergencyKind), "against what was acknowledged"},
		"a revocation is lost": {killed, lost(revocationKind), "against what was acknowledged"},
		"a group is lost":      {killed, lost(groupKind), "against what was acknowledged"},
		"an alert that failed is not there": {killed, func(h *history) {
			h.then(operation{Key: anAlert, Value: true, Failed: true}).then(operation{Key: anAlert, Read: true})
		}, ""},
		"a cancel that failed long ago excuses no loss": {killed, func(h *history) {
			h.then(operation{Key: anAlert, Failed: true})
			h.then(operation{Key: anAlert, Value: true}).then(operation{Key: anAlert, Read: true})
		}, "against what was acknowledged"},
		"a radio is not told": {killed, func(h *history) { h.Untold = []operation{{Key: anAlert}} }, "has not been told"},
		"a packet comes in another's burst": {killed, func(h *history) {
			h.at(30).Heard["fire3"][9] += 900 * time.Millisecond
		}, "fire3 hears two talkers"},
		"a radio is deaf for 7 s":  {killed, deaf(10, 17), ""},
		"a radio is deaf for 10 s": {killed, deaf(10, 20), "heard again"},
		"a radio goes deaf later":  {killed, deaf(25, 28), "heard again"},
		"a radio stays deaf":       {killed, deaf(10, 60), "heard again"},
		"a drain loses 0.8 s":      {drained, deaf(12, 15), ""},
		"a drain loses 1.2 s":      {drained, deaf(12, 16), "speech lost"},
		"a drain withholds the floor": {drained, func(h *history) {
			h.at(12).Granted, h.at(12).Released, h.at(12).Sent, h.at(13).Sent = 13900*time.Millisecond, 13900*time.Millisecond, 0, 0
		}, "speech lost"},
		"a call stops without a quorum": {noQuorum, deaf(20, 30), "speech lost"},
		"an emergency waits for etcd":   {noQuorum, func(h *history) { h.Faults[0].Emergency = 6 * time.Second }, "gets through"},
	} {
		h := soundHistory(c.fault)
		c.harm(h)
		if got := strings.Join(h.violations(exactLimits), "\n"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: the checkers say %q, want %q", name, got, c.want)
		}
	}
}
