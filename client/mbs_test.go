package client_test

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/server"
)

func sentWith(packets []memnet.Packet, text string) bool {
	return slices.ContainsFunc(packets, func(p memnet.Packet) bool { return bytes.Contains(p.Data, []byte(text)) })
}

func TestCallOnAnMBSSession(t *testing.T) {
	session := mbms.TMGI{Service: 1, MCC: "001", MNC: "01"}
	for _, mode := range []mbms.Mode{mbms.MulticastMode, mbms.BroadcastMode} {
		onBearer(t, nil, func(b *broadcast) {
			b.listening(alice, bob, carol)
			sent := b.traffic()
			if sentWith(sent, "mbms-usage-info") || sentWith(sent, "MCMC") || !sentWith(sent, "application/vnd.3gpp.mcptt-mbs-usage-info+xml") ||
				sentWith(sent, "ue-session-join<") != (mode == mbms.MulticastMode) {
				b.Errorf("%s: the signalling is not that of the mode", mode)
			}
			b.speaks(1)
			must(b.T, b.clients[2].SetBearerReception(mbms.SetReception{TMGI: session}))
			b.listening(alice, bob)
			b.speaks(2)
			must(b.T, b.clients[1].SetBearerSuspension(mbms.SetSuspension{TMGI: session, Suspending: true}))
			b.listening()
			if !b.calls[0].Info().Encrypted && !slices.ContainsFunc(b.traffic(), func(p memnet.Packet) bool {
				return bytes.HasPrefix(p.Data, []byte{0x81}) && bytes.Contains(p.Data, []byte("\x01\x06\x00\x00\x01\x00\xf1\x10\x00\x12"))
			}) {
				b.Errorf("%s: no Unmap names the session and the subchannel (TS 24.380 8.6.5)", mode)
			}
			b.speaks(2)
		}, func(cfg *server.Config) { cfg.MBMS.Bearers[0].TMGI, cfg.MBMS.Bearers[0].Mode = session, mode })
	}
}

// TS 24.380 10A.1.
func TestGroupDataComesByMulticast(t *testing.T) {
	onBearer(t, func(cfg *client.Config) { cfg.MBMS.Disabled = true }, func(b *broadcast) {
		watchers := b.clients[1:]
		for _, c := range watchers {
			must(b.T, c.Watch(b.Context(), affiliation.Topic{Kind: affiliation.GroupData, ID: fire}))
			next[client.GroupDataChanged](b.T, c)
		}
		notifies := func() (n int) {
			time.Sleep(2 * time.Second)
			synctest.Wait()
			for _, p := range b.traffic() {
				n += bytes.Count(p.Data, []byte("NOTIFY sip:"))
			}
			return n
		}
		notifies()
		must(b.T, b.calls[0].Upgrade(b.Context(), call.Upgrade{Priority: emergency.Emergency}))
		if n := notifies(); n != 1 {
			b.Errorf("%d NOTIFYs, want one for carol, who does not listen", n)
		}
		for _, c := range watchers {
			if got := next[client.GroupDataChanged](b.T, c); got.Status != pidf.GroupEmergency || got.ModifiedBy != alice || len(got.Members) != 3 {
				b.Errorf("%s is told %+v", c.User(), got)
			}
		}
		must(b.T, b.clients[2].Deaffiliate(b.Context(), fire))
		notifies()
		if got := next[client.GroupDataChanged](b.T, watchers[0]); len(got.Members) != 2 {
			b.Errorf("after the repeats and a change of members, bob is told %+v", got)
		}
	}, func(cfg *server.Config) { cfg.MBMS.Bearers[0].Notifications = true })
}

func TestRepeatsOfOlderGroupDataHideNoEmergency(t *testing.T) {
	onBearer(t, nil, func(b *broadcast) {
		watcher := b.clients[1]
		must(b.T, watcher.Watch(b.Context(), affiliation.Topic{Kind: affiliation.GroupData, ID: fire}))
		time.Sleep(2 * time.Second)
		must(b.T, b.calls[0].Upgrade(b.Context(), call.Upgrade{Priority: emergency.ImminentPeril}))
		time.Sleep(100 * time.Millisecond)
		// These two share a NOTIFY, while the peril is still being repeated on the bearer.
		must(b.T, b.clients[2].Deaffiliate(b.Context(), fire))
		must(b.T, b.calls[0].Upgrade(b.Context(), call.Upgrade{Priority: emergency.Emergency}))
		time.Sleep(5 * time.Second)
		var told []pidf.GroupStatus
		for more := true; more; {
			select {
			case ev := <-watcher.Events():
				if ev, ok := ev.(client.GroupDataChanged); ok {
					told = append(told, ev.Status)
				}
			case <-time.After(time.Second):
				more = false
			}
		}
		told = slices.Compact(told) // the change of members may be an event of its own
		if want := []pidf.GroupStatus{"", pidf.GroupInPeril, pidf.GroupEmergency}; !slices.Equal(told, want) {
			b.Errorf("the watcher is told %q, want %q", told, want)
		}
	}, func(cfg *server.Config) {
		cfg.MBMS.Bearers[0].Notifications, cfg.Service.Timers = true, &directory.Timers{T17: 700 * time.Millisecond}
	})
}
