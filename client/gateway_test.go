package client_test

import (
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/mikey"
)

// gatewayWarnings counts those among the events that wait.
func gatewayWarnings(c *client.Client) (n int) {
	for {
		synctest.Wait()
		select {
		case ev := <-c.Events():
			if _, ok := ev.(client.GatewayInUse); ok {
				n++
			}
		default:
			return n
		}
	}
}

// TS 33.180 7.2.2.
func TestTheUserIsWarnedOfAPeerBehindAGateway(t *testing.T) {
	north, south := newKMS("kms.north.example"), newKMS("kms.gateway.example")
	for _, gatewayCalls := range []bool{false, true} {
		inTown(t, func(w *town) {
			a := w.joinFrom(alice, north, south, "kms.gateway.example", nil)
			b := w.joinFrom(bob, south, north, "kms.north.example", nil)
			caller, callee := a, bob
			if gatewayCalls {
				caller, callee = b, alice
			}
			_, err := caller.Call(w.Context(), privateCall(callee))
			must(w.T, err)
			if ours, theirs := gatewayWarnings(a), gatewayWarnings(b); ours != 1 || theirs != 0 {
				w.Errorf("%d warnings, and %d at the gateway", ours, theirs)
			}
		})
	}
}

// TS 33.180 5.7.2.
func TestTheUserIsWarnedOfAGroupKeyThatAGatewayShares(t *testing.T) {
	inTown(t, func(w *town) {
		key, shared := newGroupKey(w.T), newGroupKey(w.T)
		shared.Parameters = &mikey.Parameters{SharedWithGateway: true}
		a, b := w.join(alice, client.Config{Keys: fireKeys(key)}), w.join(bob, client.Config{Keys: fireKeys(key, shared)})
		_, err := a.Call(w.Context(), call.Options{Group: fire})
		must(w.T, err)
		if without, with := gatewayWarnings(a), gatewayWarnings(b); without != 0 || with != 1 {
			w.Errorf("%d warnings without such a key, and %d with one", without, with)
		}
		must(w.T, a.SetKeys(fireKeys(key, shared)))
		if n := gatewayWarnings(a); n != 1 {
			w.Errorf("%d warnings of a key that came in mid-call", n)
		}
	})
}
