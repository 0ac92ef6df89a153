package check_test

import (
	"bytes"
	"crypto/rand"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

type traffic []capture.Packet

// partnerTraffic has two systems make group calls from either side, an emergency, an alert, a private call and a temporary group's call.
func partnerTraffic(t *testing.T, spk *mikey.Key, sessions bool) (all traffic) {
	synctest.Test(t, func(t *testing.T) {
		ok := func(err error) {
			t.Helper()
			if time.Sleep(100 * time.Millisecond); err != nil {
				t.Fatal(err)
			}
		}
		pair := linked.Start(t, linked.Setup{Plain: true, Servers: func(police, fire *server.Config) {
			police.Partners[0].SPK, fire.Partners[0].SPK = spk, spk
		}, Client: func(user string, cfg *client.Config) {
			cfg.Proxy = "sip:" + map[bool]string{true: policeIP, false: fireIP}[user == linked.Alice] + ":5060;transport=tcp"
		}})
		var mu sync.Mutex
		pair.Network.Tap(func(p memnet.Packet) {
			mu.Lock()
			defer mu.Unlock()
			if p.From.Port() != 443 && p.To.Port() != 443 {
				all = append(all, capture.Packet{Time: time.Now(), From: p.From, To: p.To, Data: p.Data})
			}
		})
		ctx, radios := t.Context(), []*client.Client{pair.Radio(linked.Alice), pair.Radio(linked.Carol), pair.Radio(linked.Dave)}
		alice, carol, dave := radios[0], radios[1], radios[2]
		time.Sleep(2 * time.Second)
		for _, radio := range radios {
			if sessions {
				_, err := radio.PreEstablish(ctx, call.SessionOptions{})
				ok(err)
			}
		}
		converse := func(caller *client.Client, o call.Options, more func()) {
			t.Helper()
			_, err := caller.Call(ctx, o)
			ok(err)
			for _, radio := range radios {
				for _, k := range radio.Calls() {
					ok(k.Talk(ctx))
					ok(k.ReleaseTalk())
				}
			}
			more()
			time.Sleep(4 * time.Second)
			for _, radio := range radios {
				for _, k := range radio.Calls() {
					ok(k.Hangup(ctx))
				}
			}
		}
		ok(carol.Affiliate(ctx, linked.Patrol))
		ok(dave.Affiliate(ctx, linked.Patrol))
		converse(carol, call.Options{Group: linked.Patrol}, func() {
			ok(dave.Calls()[0].Talk(ctx))
			ok(carol.Calls()[0].Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency, Talk: true}))
			ok(carol.Calls()[0].Downgrade(ctx, call.Downgrade{}))
		})
		ok(dave.Alert(ctx, linked.Patrol))
		ok(dave.CancelAlert(ctx, client.AlertCancellation{Group: linked.Patrol}))
		converse(alice, call.Options{Kind: call.Private, Users: []string{linked.Carol}}, func() {})
		const joint = "sip:joint@police.example"
		ok(pair.Police.SetGroup(server.Group{ID: joint, Constituents: []string{linked.Patrol, linked.Engines}}))
		ok(carol.Deaffiliate(ctx, linked.Patrol))
		ok(dave.Deaffiliate(ctx, linked.Patrol))
		converse(alice, call.Options{Group: joint}, func() {})
		converse(carol, call.Options{Group: joint}, func() {})
		pair.Network.Tap(nil)
		mu.Lock()
		defer mu.Unlock()
		all = slices.Clone(all)
	})
	return all
}

func (all traffic) check(t *testing.T, keys *observe.Keys) (calls []*check.Call, findings []check.Finding, totals check.Totals) {
	for i := range all {
		all[i].Number = i + 1
	}
	totals, err := check.Packets(all, check.Options{Keys: keys}, func(k *check.Call) error {
		calls, findings = append(calls, k), append(findings, k.Findings...)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return calls, findings, totals
}

const policeIP, fireIP = "10.1.0.1", "10.2.0.1"

func onLink(p capture.Packet) bool {
	ends := p.From.Addr().String() + " " + p.To.Addr().String()
	return ends == policeIP+" "+fireIP || ends == fireIP+" "+policeIP
}

func (all traffic) linkOnly() traffic {
	return slices.DeleteFunc(slices.Clone(all), func(p capture.Packet) bool { return !onLink(p) })
}

// edit changes the first message on the link that has all the marks. The new text must be as long as the old, if it is in a body.
func (all traffic) edit(t *testing.T, old, new string, marks ...string) traffic {
	i := slices.IndexFunc(all, func(p capture.Packet) bool {
		return onLink(p) && !slices.ContainsFunc(append(marks, old), func(mark string) bool { return !bytes.Contains(p.Data, []byte(mark)) })
	})
	if i < 0 {
		t.Fatalf("no message has %q and %q", old, marks)
	}
	all = slices.Clone(all)
	all[i].Data = bytes.ReplaceAll(all[i].Data, []byte(old), []byte(new))
	return all
}

// floorMessage returns the place of the first floor message of a type, on the link or on its way to one of the fire service's radios.
func (all traffic) floorMessage(kind floor.Type, link bool) int {
	return slices.IndexFunc(all, func(p capture.Packet) bool {
		m, err := floor.Parse(p.Data)
		return err == nil && m[0].Header().Type == kind && onLink(p) == link && (link || p.From.Addr().String() == fireIP)
	})
}

func (all traffic) with(i int, data string) traffic {
	all = slices.Clone(all)
	all[i].Data = []byte(data)
	return all
}

func (all traffic) finds(t *testing.T, keys *observe.Keys, rule check.Rule, text string) {
	t.Helper()
	_, findings, _ := all.check(t, keys)
	if !slices.ContainsFunc(findings, func(f check.Finding) bool { return f.Rule == rule && strings.Contains(f.Text, text) }) {
		t.Errorf("want %s with %q, got %v", rule, text, findings)
	}
}

func TestOurServersCheckCleanBetweenEachOther(t *testing.T) {
	for _, sessions := range []bool{false, true} {
		all := partnerTraffic(t, nil, sessions)
		for _, view := range []traffic{all, all.linkOnly()} {
			calls, findings, _ := view.check(t, nil)
			for _, f := range findings {
				t.Errorf("sessions %v, %d packets: %v", sessions, len(view), f)
			}
			first := calls[slices.IndexFunc(calls, func(k *check.Call) bool { return k.Group == linked.Patrol })]
			if got := first.Participants; !slices.Contains(got, linked.Carol) || !slices.Contains(got, linked.Dave) || len(got) > 3 {
				t.Errorf("sessions %v, %d packets: the first call has %v", sessions, len(view), got)
			}
		}
	}
}

func TestFaultsBetweenServers(t *testing.T) {
	const toHost, fromHost = "INVITE sip:mcptt-controlling@", "INVITE sip:mcptt@"
	all := partnerTraffic(t, nil, false)
	for _, c := range []struct {
		broken traffic
		rule   check.Rule
		text   string
	}{
		{all.edit(t, "P-Asserted-Identity", "X-Asserted-Identity", toHost), "bad-asserted-identity", "has no P-Asserted-Identity"},
		{all.edit(t, "P-Asserted-Identity", "X-Asserted-Identity", fromHost), "bad-asserted-identity", "has no P-Asserted-Identity"},
		{all.edit(t, "P-Asserted-Identity", "X-Asserted-Identity", "MESSAGE sip:mcptt@"), "bad-asserted-identity", "this MESSAGE"},
		{all.edit(t, "Identity: <sip:mcptt@", "Identity: <sip:carol@", toHost), "bad-asserted-identity", "names the user"},
		{all.edit(t, "Identity: <sip:mcptt@", "Identity: <sip:other@", "BYE sip:"), "bad-asserted-identity", "before"},
		{all.edit(t, "sip:carol@", "sip:chief@", "INVITE sip:call-", "Identity: <sip:mcptt@fire"), "bad-asserted-identity", "on the leg of"},
		{all.edit(t, ";isfocus", "", fromHost), "missing-header", "lacks isfocus"},
		{all.edit(t, ";isfocus", "", "SIP/2.0 200", " INVITE\r\n"), "missing-header", "lacks isfocus"},
		{all.edit(t, "calling-user-id", "calling-uxer-id", toHost), "missing-field", "mcptt-calling-user-id"},
		{all.edit(t, "calling-user-id", "calling-uxer-id", "MESSAGE sip:mcptt-controlling@", "alert-ind"), "missing-field", "about an alert"},
		{all.edit(t, "calling-group-id", "calling-grxup-id", fromHost), "missing-field", "mcptt-calling-group-id"},
		{all.with(all.floorMessage(floor.TypeGranted, true), ""), "bad-relay", "which the call's host has not"},
		{all.with(all.floorMessage(floor.TypeRevoke, false), ""), "bad-relay", "did not pass this Floor Revoke on"},
		{all.with(all.floorMessage(floor.TypeTaken, true), wire(&floor.Connect{})), "bad-relay", "its own server alone"},
		{all.with(all.floorMessage(floor.TypeRequest, true), wire(idle())), "wrong-direction", "Floor Idle"},
		{all.with(all.floorMessage(floor.TypeTaken, true), wire(alice.granted())).linkOnly(), "wrong-state", "Floor Granted"},
	} {
		c.broken.finds(t, nil, c.rule, c.text)
	}
}

func TestTheSPKBetweenServers(t *testing.T) {
	spk, err := mikey.NewKey(rand.Reader, mikey.SPK)
	if err != nil {
		t.Fatal(err)
	}
	keys := observe.New(new(mikey.Keyring))
	keys.AddGroupKeys([]mikey.Key{spk})
	all := partnerTraffic(t, &spk, false)
	if _, findings, totals := all.check(t, keys); len(findings) > 0 || totals.Unread > 0 {
		t.Errorf("with the SPK, %d messages are unread, and there is %v", totals.Unread, findings)
	}
	if _, findings, totals := all.check(t, nil); len(findings) > 0 || totals.Unread == 0 {
		t.Errorf("without the SPK, %d messages are unread, and there is %v", totals.Unread, findings)
	}
	all.edit(t, ">prearranged<", ">prearrangex<", "INVITE sip:").finds(t, keys, "bad-protection", "")
	i := slices.IndexFunc(all, func(p capture.Packet) bool { id, sealed := observe.Sealed(p.Data); return sealed && id == spk.ID })
	all.with(i, wire(idle())).finds(t, nil, "bad-protection", "in the clear")
	forged, underCSK := slices.Clone(all[i].Data), slices.Clone(all[i].Data)
	forged[12] ^= 1
	all.with(i, string(forged)).finds(t, keys, "bad-protection", "")
	underCSK[len(underCSK)-4] = byte(mikey.CSK) << 4
	all.with(i, string(underCSK)).finds(t, nil, "bad-protection", "floor control is under a CSK")
}
