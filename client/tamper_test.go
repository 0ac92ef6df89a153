package client_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync/atomic"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
)

// A meddler respells XML on its way without changing what it means, so that only a
// signature can tell.
type meddler struct {
	net.Conn
	up, down *atomic.Bool
}

func respell(data []byte, on *atomic.Bool) []byte {
	if !on.Load() {
		return data
	}
	return bytes.Replace(data, []byte(`encoding="UTF-8"`), []byte(`encoding="utf-8"`), 1)
}

func (m meddler) Write(b []byte) (int, error) { return m.Conn.Write(respell(b, m.up)) }

func (m meddler) Read(b []byte) (int, error) {
	n, err := m.Conn.Read(b)
	return copy(b, respell(b[:n], m.down)), err
}

func TestBothEndsRefuseAChangedBody(t *testing.T) {
	atSite(t, nil, func(w *site) {
		var up, down atomic.Bool
		a := w.logIn(alice, func(cfg *client.Config) {
			dial := cfg.Dial
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := dial(ctx, network, address)
				return meddler{conn, &up, &down}, err
			}
		})
		b := w.logIn(bob)
		w.talk(a, b)

		up.Store(true)
		_, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}})
		if refusal, ok := errors.AsType[*callsetup.Refusal](err); !ok || refusal.Status != 403 || refusal.Warning.Code != 139 {
			w.Errorf("the server answered a changed INVITE with %v", err)
		}

		up.Store(false)
		down.Store(true)
		if _, err := b.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{alice}}); err == nil || len(a.Calls()) > 0 {
			w.Error("the client took a changed INVITE")
		}
	})
}
