package client_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/location"
)

// TS 24.380 6.2.4.4.2 step 1c.
func TestTheUserListenedToAcknowledgesWithALocation(t *testing.T) {
	for _, right := range []config.Permission{config.Allowed, config.Denied} {
		inTown(t, func(w *town) {
			profile := &config.UserProfile{Rules: []config.UserRule{{Rights: config.UserRights{LocationWhenTalking: right}}}}
			a, b := w.join(alice, client.Config{}), w.join(bob, client.Config{Documents: client.Documents{Profile: profile}})
			moveTo(w.T, b, quay)
			w.connect(a, b, call.Options{Kind: call.ListenRemote, Users: []string{bob}})
			next[floor.TalkGranted](w.T, b)
			var ack *floor.Ack
			for _, p := range w.traffic() {
				if m, _, err := floor.ParseMessage(p.Data); err == nil && m.Header().Type == floor.TypeAck {
					ack = m.(*floor.Ack)
				}
			}
			if ack == nil || (ack.Location != nil) != (right == config.Allowed) {
				w.Fatalf("with the right %v, the grant is acknowledged by %v", right, ack)
			}
			if ack.Location != nil {
				isAt(w.T, &location.Point{Latitude: ack.Location.Latitude, Longitude: ack.Location.Longitude}, quay)
			}
		})
	}
}

// TS 24.380 6.2.4.7.4.
func TestNoCancellingInAnAudioCutInGroup(t *testing.T) {
	inTown(t, func(w *town) {
		documents := client.Documents{Groups: []*config.Group{{URI: fire, AudioCutIn: new(true)}}}
		a, b := w.join(alice, client.Config{Documents: documents}), w.join(bob, client.Config{})
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		is(w.T, ours.CancelQueued(), floor.ErrState)
		must(w.T, theirs.CancelQueued())
	})
}
