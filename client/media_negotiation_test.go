package client_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/server"
)

func TestReportsGiveBothEndsTheRoundTrip(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		for range 100 {
			b.speaks(2)
			time.Sleep(200 * time.Millisecond)
		}
		if s := b.server.Stats(); s.JitterCount == 0 || s.DroppedForeign+s.LostIn+s.LostOut > 0 || s.RoundTripCount == 0 {
			b.Errorf("%+v", s)
		}
	}, func(cfg *server.Config) { cfg.MBMS.Bearers = nil })
}

// Alice's call is octet-aligned, and a bearer is announced as bandwidth-efficient.
func TestABearerCarriesOnlyTheAnnouncedFormat(t *testing.T) {
	inTown(t, func(w *town) {
		b := &broadcast{town: w}
		for _, user := range []string{alice, bob, carol} {
			var cfg client.Config
			cfg.Calls.OctetAligned = user == alice
			b.clients = append(b.clients, w.join(user, cfg))
		}
		ours, theirs := w.connect(b.clients[0], b.clients[1], call.Options{Group: fire})
		b.calls = []*client.Call{ours, theirs, next[client.CallEstablished](w.T, b.clients[2]).Call}
		must(w.T, ours.Talk(w.Context()))
		b.listening()
		b.speaks(2)
	}, func(cfg *server.Config) {
		cfg.MBMS = server.MBMSConfig{Bearers: []mbms.Bearer{bearer}, Unprotected: true}
	})
}
