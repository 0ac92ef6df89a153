package server_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

// sharing gives a server two shared blocks, and so many blocks for legs that do not share.
func sharing(t *testing.T, own uint16) func(*server.Config) {
	return func(cfg *server.Config) {
		for range 100 {
			base := uint16(61000 + 4*rand.N(1000))
			cfg.Media = server.MediaConfig{MinSharedPort: base, MaxSharedPort: base + 7, MinPort: base, MaxPort: base + 7 + 4*own}
			if trial, err := server.Start(context.Background(), server.Config{Media: cfg.Media}); err == nil {
				trial.Close()
				return
			}
		}
		t.Fatal("no ports are free")
	}
}

func (w *crew) groupCall() []*client.Call {
	w.Helper()
	first, err := w.a.Call(w.ctx, call.Options{Group: crewGroup})
	w.must(err)
	return []*client.Call{first, w.b.established(), w.c.established()}
}

func TestCallsOnSharedPortsAlone(t *testing.T) {
	for _, protected := range []bool{false, true} {
		for _, preEstablished := range []bool{false, true} {
			t.Run(fmt.Sprint("protected ", protected, ", pre-established ", preEstablished), func(t *testing.T) {
				w := newCrew(t, protected, crewSetup{server: sharing(t, 0)})
				for _, r := range []*crewRadio{w.a, w.b, w.c} {
					if preEstablished {
						_, err := r.PreEstablish(w.ctx, call.SessionOptions{})
						w.must(err)
					}
				}
				for range 2 {
					calls := w.groupCall()
					w.converse(calls...)
					w.hangUp(calls...)
				}
			})
		}
	}
}

// There is room for one leg that does not share, which the callee who cannot multiplex must get.
func TestClientThatCannotMultiplexKeepsItsOwnPorts(t *testing.T) {
	w := newCrew(t, true, crewSetup{server: sharing(t, 2)})
	w.must(w.b.SetSettings(w.ctx, callsetup.ClientSettings{Multiplexing: new(false)}))
	calls := w.groupCall()
	w.converse(calls...)
	w.hangUp(calls...)
	w.until("the ports", func() bool { return w.server.Stats().Ports == 0 })

	w.must(w.c.SetSettings(w.ctx, callsetup.ClientSettings{Multiplexing: new(false)}))
	_, err := w.a.Call(w.ctx, call.Options{Group: crewGroup})
	w.must(err)
	w.until("a leg to find no ports", func() bool { return w.server.Stats().Overloads > 0 })
}
