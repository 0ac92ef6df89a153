package client_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/server"
)

const dataText = "Gate 4 <b>\r\n--& Straße"

// carried reports whether any packet since the last look holds those octets.
func carried(packets []memnet.Packet, data []byte) bool {
	return slices.ContainsFunc(packets, func(p memnet.Packet) bool { return bytes.Contains(p.Data, data) })
}

func (w *site) wantNotified(c *client.Client, m shortdata.Message, by string, want mcdata.Disposition) {
	w.Helper()
	if n := next[client.DataNotified](w.T, c); n.Disposition != want || n.From != by || n.Message != m.ID || n.Conversation != m.Conversation || n.Group != m.Group {
		w.Fatalf("want %v of %v by %s, got %+v", want, m.ID, by, n)
	}
}

// text sends to a group, or else to the other client, and checks what arrives and what the network saw.
func (w *site) text(from, to *client.Client, group string, encrypted bool) shortdata.Message {
	w.Helper()
	w.traffic()
	send, target := from.SendGroupText, group
	if group == "" {
		send, target = from.SendText, to.User()
	}
	sent, err := send(w.Context(), target, dataText)
	must(w.T, err)
	got := next[client.DataReceived](w.T, to)
	if got.Text() != dataText || got.From != from.User() || got.Group != group || got.ID != sent.ID || !got.Time.Equal(sent.Time) {
		w.Fatalf("sent %+v, got %+v", sent, got)
	}
	if seen := carried(w.traffic(), []byte(dataText)); sent.Encrypted != encrypted || got.Encrypted != encrypted || seen == encrypted {
		w.Fatalf("want encrypted %t; the sender says %t, the recipient %t, and the network saw the text: %t", encrypted, sent.Encrypted, got.Encrypted, seen)
	}
	return got.Message
}

func protectFire(cfg *server.Config) { cfg.Groups[0].Protected = true }

func TestTextIsDeliveredAndRead(t *testing.T) {
	atSite(t, protectFire, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		for group, encrypted := range map[string]bool{"": true, fire: true, police: false} {
			m := w.text(a, b, group, encrypted)
			w.wantNotified(a, m, bob, mcdata.Delivered)
			must(t, b.MarkRead(w.Context(), m))
			w.wantNotified(a, m, bob, mcdata.Read)
			if packets := w.traffic(); len(packets) == 0 || carried(packets, m.ID[:]) {
				t.Fatal("the notifications were not under the CSK")
			}
			if must(t, b.MarkRead(w.Context(), m)); len(w.traffic()) > 0 {
				t.Fatal("a message was read twice")
			}

			m = w.text(b, a, group, encrypted)
			must(t, a.MarkRead(w.Context(), m))
			w.wantNotified(b, m, alice, mcdata.DeliveredAndRead)
		}
	})
}

func TestTextInTheClearSaysSo(t *testing.T) {
	atSite(t, protectFire, func(w *site) {
		a, b := w.logIn(alice, func(c *client.Config) { c.Data.Clear = true }), w.logIn(bob)
		w.text(a, b, "", false)
		w.text(a, b, fire, true)
	})
	atSite(t, func(c *server.Config) { c.Identity.Protection = server.ProtectionOff }, func(w *site) {
		w.text(w.logIn(alice), w.logIn(bob), fire, false)
	})
}

func TestTextWithAnMCDataIDOfItsOwn(t *testing.T) {
	const dataAlice, dataBob = "sip:alice.data@example.org", "sip:bob.data@example.org"
	atSite(t, func(c *server.Config) { protectFire(c); c.Users[0].DataID, c.Users[1].DataID = dataAlice, dataBob }, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		for _, m := range []shortdata.Message{{To: dataBob}, {Group: fire}} {
			m.Payloads, m.Notify = mcdata.Text(dataText).Payloads, mcdata.NotifyDelivery
			m, err := a.SendData(w.Context(), m)
			must(t, err)
			if got := next[client.DataReceived](t, b); got.From != dataAlice || got.Text() != dataText || !got.Encrypted {
				t.Fatalf("got %+v", got)
			}
			w.wantNotified(a, m, dataBob, mcdata.Delivered)
		}
	})
}

func TestTextFollowsAffiliationForCalls(t *testing.T) {
	atSite(t, func(c *server.Config) { c.Users[0].ImplicitGroups, c.Users[1].ImplicitGroups = nil, nil }, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		must(t, b.Affiliate(w.Context(), fire))
		_, err := a.SendGroupText(w.Context(), fire, "at once")
		must(t, err)
		next[client.DataReceived](t, b)

		w.crash()
		w.boot()
		w.pass(2*time.Minute, a)
		w.text(a, b, fire, false)

		must(t, b.Deaffiliate(w.Context(), fire))
		if _, err := a.SendGroupText(w.Context(), fire, "anybody?"); !refusedWith(err, 403, callsetup.WarningNobodyAffiliated) {
			t.Fatalf("to an empty group: %v", err)
		}
	})
}

func TestTextRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		server  func(*server.Config)
		manual  bool
		to      shortdata.Message
		size    int
		status  int
		warning callsetup.WarningCode
	}{
		"non-member":     {func(c *server.Config) { c.Groups[0].Members = c.Groups[0].Members[1:] }, false, shortdata.Message{Group: fire}, 1, 403, 116},
		"not affiliated": {func(c *server.Config) { c.Users[0].ImplicitGroups = nil }, true, shortdata.Message{Group: fire}, 1, 403, 120},
		"no right":       {func(c *server.Config) { c.Users[0].Rights.ShortData = false }, false, shortdata.Message{To: bob}, 1, 403, 200},
		"too large":      {func(c *server.Config) { c.Data.MaxSize = 2000 }, false, shortdata.Message{To: bob}, 2001, 403, 203},
		"no such group":  {nil, false, shortdata.Message{Group: "sip:none@example.org"}, 1, 404, 113},
		"logged off":     {nil, false, shortdata.Message{To: carol}, 1, 404, 0},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, c.server, func(w *site) {
				a, _ := w.logIn(alice, func(cfg *client.Config) { cfg.Data.ManualAffiliation = c.manual }), w.logIn(bob)
				c.to.Payloads = mcdata.Text(strings.Repeat("x", c.size)).Payloads
				if _, err := a.SendData(w.Context(), c.to); !refusedWith(err, c.status, c.warning) {
					w.Fatalf("want %d with warning %d, got %v", c.status, c.warning, err)
				}
			})
		})
	}
}

func TestTextWithoutMCData(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a := w.logIn(alice, func(c *client.Config) { c.Identity.NoData = true })
		if _, err := a.SendGroupText(w.Context(), fire, dataText); !errors.Is(err, client.ErrNoData) {
			t.Fatal(err)
		}
	})
}

func TestTextWithoutTheGroupsKey(t *testing.T) {
	atSite(t, protectFire, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		must(t, b.SetKeys(fireKeys()))
		w.traffic()
		if _, err := b.SendGroupText(w.Context(), fire, dataText); !errors.Is(err, shortdata.ErrNoKey) || len(w.traffic()) > 0 {
			t.Fatalf("want nothing sent and ErrNoKey, got %v", err)
		}
		m, err := a.SendGroupText(w.Context(), fire, dataText)
		must(t, err)
		if got := next[client.DataRejected](t, b); got.From != alice || got.Group != fire || !errors.Is(got.Err, shortdata.ErrNoKey) {
			t.Fatalf("got %+v", got)
		}
		w.wantNotified(a, m, bob, mcdata.Undelivered)
	})
}

func TestUnreadTextIsRefusedAndNeverDropped(t *testing.T) {
	const count = 1100
	atSite(t, func(c *server.Config) { c.Identity.Protection, c.Data.Rate = server.ProtectionOff, count }, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		for range count {
			_, err := a.SendData(w.Context(), shortdata.Message{Group: fire, Payloads: mcdata.Text("x").Payloads, Notify: mcdata.NotifyDelivery})
			must(t, err)
		}
		read := func() (n int) {
			for {
				synctest.Wait()
				select {
				case ev := <-b.Events():
					if _, isText := ev.(client.DataReceived); isText {
						n++
					}
				default:
					return n
				}
			}
		}
		taken := read()
		time.Sleep(time.Minute) // TDP1
		if later := read(); taken < 1024 || later == 0 || taken+later != count {
			t.Fatalf("%d at once and %d later", taken, later)
		}
		synctest.Wait()
		w.text(a, b, fire, false)
	})
}

// TS 24.282 11.1 steps 2, 5 and 8.
func TestTextThatTheGroupForbidsIsNotSent(t *testing.T) {
	for warning, change := range map[callsetup.WarningCode]func(*server.Group){
		201: func(*server.Group) {},
		206: func(g *server.Group) { g.NoShortData = true },
		208: func(g *server.Group) { g.Members[0].MaxDataSize = 4 },
		217: func(g *server.Group) { g.MaxDataSize = 4 },
	} {
		atSite(t, func(c *server.Config) { change(&c.Groups[0]) }, func(w *site) {
			a := w.logIn(alice)
			w.logIn(bob)
			if warning == 201 { // our server writes no such document
				barred := &config.Group{URI: fire, Rules: []config.GroupRule{{Rights: config.GroupRights{MCDataTransmit: config.Denied}}}}
				must(w.T, a.Configure(client.Documents{Groups: []*config.Group{barred}}))
			}
			w.traffic()
			if _, err := a.SendGroupText(w.Context(), fire, "12345"); !refusedWith(err, 403, warning) {
				w.Errorf("want warning %d, got %v", warning, err)
			}
			if carried(w.traffic(), []byte("MESSAGE sip:")) {
				w.Errorf("%d: the message was sent", warning)
			}
			if _, err := a.SendGroupText(w.Context(), fire, "1234"); warning >= 208 && err != nil {
				w.Errorf("%d: at the limit: %v", warning, err)
			}
		})
	}
}
