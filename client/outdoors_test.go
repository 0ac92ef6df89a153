package client_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

const routerAddress = "198.51.100.1"

// An outdoors is a site whose radios may be behind NAT, and use one transport for SIP.
type outdoors struct {
	*site
	proxy string
}

// A mobile is a client with the host that it runs on.
type mobile struct {
	*client.Client
	host *memnet.Host
}

func overEachTransport(t *testing.T, test func(*outdoors), changes ...func(*server.Config)) {
	for name, port := range map[string]int{"tcp": 5060, "tls": 5061, "udp": 5060} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			atSite(t, func(cfg *server.Config) {
				cfg.SIPTLSAddress = townServer + ":5061"
				for _, change := range changes {
					change(cfg)
				}
			}, func(w *site) { test(&outdoors{w, fmt.Sprintf("sip:%s:%d;transport=%s", townServer, port, name)}) })
		})
	}
}

// arrive logs a user in behind the router, or with no router in the open.
func (w *outdoors) arrive(user, router string, changes ...func(*client.Config)) mobile {
	w.Helper()
	w.hosts++
	host := w.net.Host(fmt.Sprint("10.0.0.", w.hosts))
	if router != "" {
		host.NAT(router)
	}
	c := w.logIn(user, append([]func(*client.Config){func(cfg *client.Config) {
		cfg.Proxy, cfg.SIPAddress = w.proxy, ""
		cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	}}, changes...)...)
	return mobile{c, host}
}

// silence has a talker send for 8 s, and returns the longest time that a listener hears nothing.
func (w *outdoors) silence(talker, listener *client.Call, meanwhile func()) (longest time.Duration) {
	w.Helper()
	must(w.T, talker.Talk(w.Context()))
	last := time.Now()
	for i := range 80 {
		if i == 11 {
			meanwhile()
		}
		must(w.T, talker.SendAMRWB(frame(1)))
		time.Sleep(100 * time.Millisecond)
		for longest = max(longest, time.Since(last)); len(listener.Audio()) > 0; last = time.Now() {
			<-listener.Audio()
		}
	}
	must(w.T, talker.ReleaseTalk())
	synctest.Wait()
	return longest
}

// reachedAtOnce checks that a private call gets through without a retransmission.
func (w *outdoors) reachedAtOnce(from, to mobile) {
	w.Helper()
	began := time.Now()
	w.talk(from.Client, to.Client)
	if took := time.Since(began); took > 200*time.Millisecond {
		w.Errorf("reaching %s took %v", to.User(), took)
	}
}

// inTheClear is for a server that allows it.
func (w *outdoors) inTheClear(cfg *client.Config) {
	initial, err := client.FetchInitialConfig(w.Context(), *cfg)
	must(w.T, err)
	initial.Integrity, initial.Confidentiality = new(false), new(false)
	cfg.Documents.Initial = initial
}

func protectionOptional(cfg *server.Config) { cfg.Identity.Protection = 0 }
