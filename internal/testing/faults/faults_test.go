//go:build unix

package faults

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/server"
)

func TestFaults(t *testing.T) {
	before := measure(false)
	var scenes sync.WaitGroup // they mostly wait, so all run at once whatever -parallel is
	for _, c := range []struct {
		name       string
		fault      func(*scene)
		protection server.Protection
	}{
		{"loss on the floor channel", floorLoss, server.ProtectionRequired},
		{"a talker vanishes", vanishedTalker, server.ProtectionRequired},
		{"the server is killed", killedServer, server.ProtectionRequired},
		{"TCP peers stall", stalledPeers, server.ProtectionRequired},
		{"a flood of floor requests", floorFlood, server.ProtectionOff},
		{"a full disk", fullDisk, server.ProtectionRequired},
	} {
		scenes.Go(func() { t.Run(c.name, func(t *testing.T) { play(t, c.protection, c.fault) }) })
	}
	scenes.Wait()
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if after := measure(false); after.Goroutines <= before.Goroutines && after.Descriptors <= before.Descriptors {
			return
		} else if time.Since(start) > patience {
			t.Fatalf("the clients began with %+v, and have left %+v", before, after)
		}
	}
}

func floorLoss(w *scene) {
	radios := []*radio{w.logIn("ann"), w.logIn("bob"), w.logIn("cat")}
	lose := func(share float64) (lost, seen int) {
		for _, r := range radios {
			r.link.with(func() { r.link.floorLoss, lost, seen = share, lost+r.link.lost, seen+r.link.seen })
		}
		return lost, seen
	}
	for _, r := range radios {
		initial := *r.Documents().Initial
		initial.Timers.T100, initial.Timers.T101 = 100*time.Millisecond, 100*time.Millisecond
		w.must(r.Configure(client.Documents{Initial: &initial}))
	}
	calls := w.connect(troubled, radios...)
	lose(0.2)
	for range 5 {
		w.converse(calls...)
		w.otherCallGoesOn()
	}
	if lost, seen := lose(0); lost < seen/10 || seen < 100 {
		w.Errorf("only %d of %d datagrams were lost", lost, seen)
	}
	w.talk(calls[0], calls)
	w.until("everyone agree on the talker", func(report) bool {
		w.must(calls[0].Talk(w.ctx))
		return !slices.ContainsFunc(calls[1:], func(k *client.Call) bool {
			return k.FloorState() != floor.ParticipantHasNoPermission || len(k.Talkers()) != 1 || k.Talkers()[0].UserID != userID("ann")
		})
	})
}

func vanishedTalker(w *scene) {
	ann := w.logIn("ann")
	calls := w.connect(troubled, ann, w.logIn("bob"), w.logIn("cat"))
	w.talk(calls[0], calls)
	ann.link.vanish()
	w.otherCallGoesOn()
	w.converse(calls[1:]...) // once T1 has freed the floor
}

// create makes a group, and returns its ID even if that fails.
func create(w *scene, by *radio, n, padding int) (string, error) {
	g := &config.Group{URI: fmt.Sprintf("sip:made%d@mcptt.example", n), Members: []config.Member{{URI: by.User()}}}
	g.DisplayName = strings.Repeat("x", padding)
	_, err := by.CreateGroup(w.ctx, g)
	return g.URI, err
}

func (w *scene) wantGroups(ids []string) {
	w.Helper()
	groups := w.ask(order{}).Groups
	for _, id := range ids {
		if !slices.Contains(groups, id) {
			w.Errorf("%s was acknowledged, and is not among %v", id, groups)
		}
	}
}

func killedServer(w *scene) {
	ann := w.logIn("ann")
	var acknowledged []string
	midway, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for n := range 20 {
			id, err := create(w, ann, n, 10)
			if n == 5 {
				close(midway)
			}
			if err == nil {
				acknowledged = append(acknowledged, id)
			} else if n > 5 {
				return
			}
		}
	}()
	w.talk(w.bystanders[0], w.bystanders)
	w.wait("some groups", midway)
	w.restart()
	w.wait("the last answer", stopped)
	if w.wantGroups(acknowledged); len(acknowledged) < 6 {
		w.Errorf("only %v were made", acknowledged)
	}
}

func stalledPeers(w *scene) {
	const request = "OPTIONS sip:mcptt@mcptt.example SIP/2.0\r\nVia: SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK%d;x=%s\r\n" +
		"From: <sip:a@b>;tag=1\r\nTo: <sip:c@d>\r\nCall-ID: stall\r\nCSeq: 1 OPTIONS\r\nContent-Length: %d\r\n\r\n"
	const post = "POST %s HTTP/1.1\r\nHost: x\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 1000000\r\n\r\n"
	initial, half := w.radios[0].Documents().Initial, strings.Repeat("x", 500_000)
	var unread strings.Builder
	for i := range 200 {
		fmt.Fprintf(&unread, request, i, half[:2000], 0)
	}
	peers := []struct{ to, sends string }{
		{w.sip, ""},
		{w.sip, request[:60]},
		{w.sip, fmt.Sprintf(request, 0, "x", 1_000_000) + half},
		{w.sip, unread.String()},
		{w.web, ""},
		{w.web, "GET / HTTP/1.1\r\nHost:"},
		{w.web, fmt.Sprintf(post, initial.TokenEndpoint) + half},
		{w.web, strings.Repeat("GET "+w.ask(order{}).URL+" HTTP/1.1\r\nHost: x\r\n\r\n", 200)},
	}
	const copies = 4
	before := w.ask(order{Hurry: int64(copies * len(peers))})
	for i, p := range slices.Repeat(peers, copies) {
		conn, err := net.Dial("tcp", p.to)
		w.must(err)
		w.Cleanup(func() { conn.Close() }) // so it is the server that has to end them
		w.must(conn.(*net.TCPConn).SetReadBuffer(4096))
		data := strings.ReplaceAll(p.sends, "stall", fmt.Sprint("stall", i)) // or it would be a retransmission
		go func() { _, _ = conn.Write([]byte(data)) }()                      // the server may give up first
	}
	w.until("taken the connections", func(r report) bool { return r.Hurry == 0 })
	w.Logf("the peers hold %d descriptors", w.ask(order{}).Descriptors-before.Descriptors)
	w.otherCallGoesOn()
	w.converse(w.connect(troubled, w.logIn("ann"), w.logIn("bob"))...)
}

func floorFlood(w *scene) {
	flooder := w.logIn("ann")
	calls := w.connect(troubled, flooder, w.logIn("bob"), w.logIn("cat"))
	w.converse(calls...)
	var send func([]byte) error
	flooder.link.with(func() { send = flooder.link.sendFloor })
	request, err := (&floor.Request{SSRC: 1}).MarshalBinary()
	w.must(err)

	const rounds, burst, floorRate = 20, 1000, 20
	start, before := time.Now(), w.ask(order{})
	for range rounds {
		w.talk(calls[1], calls)
		for range burst {
			w.must(send(request))
		}
		w.talk(w.bystanders[0], w.bystanders)
	}
	after := w.ask(order{})
	allowed := floorRate * (2 + time.Since(start).Seconds())
	const others = 2 * rounds // at most
	if taken := after.FloorMessages - before.FloorMessages; float64(taken) > allowed+others || after.DroppedFlood == 0 {
		w.Errorf("the server took %d messages, %.0f being allowed, and dropped %d", taken, allowed, after.DroppedFlood)
	}
	w.must(w.bystanders[0].ReleaseTalk())
}

func fullDisk(w *scene) {
	ann := w.logIn("ann")
	var acknowledged []string
	w.ask(order{DiskFull: new(true)})
	var refused string
	for n := 0; refused == ""; n++ {
		id, err := create(w, ann, n, 4000)
		switch refusal, _ := errors.AsType[*client.HTTPError](err); {
		case err == nil && n < 100:
			acknowledged = append(acknowledged, id)
		case refusal != nil && refusal.Status == 500:
			refused = id
		default:
			w.Fatalf("group %d on a full disk: %v", n, err)
		}
	}
	w.otherCallGoesOn()
	w.converse(w.connect(troubled, ann, w.logIn("bob"))...)

	w.ask(order{DiskFull: new(false)})
	id, err := create(w, ann, 100, 4000)
	w.must(err)
	for _, restart := range []bool{false, true} {
		if restart {
			w.restart()
		}
		if w.wantGroups(append(acknowledged, id)); slices.Contains(w.ask(order{}).Groups, refused) {
			w.Errorf("%s was refused, and exists", refused)
		}
	}
}
