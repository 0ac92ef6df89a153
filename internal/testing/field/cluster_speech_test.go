//go:build field

package field

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	encoding "encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
)

// The groups whose calls run throughout.
const (
	emergencyGroup = "fire"
	ordinaryGroup  = "works"
)

// A handset is a radio in this process.
type handset struct {
	*client.Client
	name string

	mu     sync.Mutex
	alerts map[key]bool // of others, as it has been told
}

// connect logs a user in at a node. The radio knows the other two.
func (r *rig) connect(name string, node int) *handset {
	authority, err := os.ReadFile(r.path("a/ca.pem"))
	r.must(err)
	cfg := client.Config{TLS: &tls.Config{RootCAs: x509.NewCertPool()}}
	cfg.TLS.RootCAs.AppendCertsFromPEM(authority)
	cfg.Logger = slog.New(slog.NewTextHandler(diary{r.recorder, name}, nil))
	cfg.Calls.Codecs = []call.Codec{call.PCMU}
	var urls []string
	for _, n := range startingAt(r.nodes, node) {
		urls = append(urls, "https://"+n.address+":8443/xcap-root/org.3gpp.mcptt.ue-init-config/users/sip:default/default")
	}
	cfg.Identity = client.IdentityConfig{InitialConfigURL: urls[0], OtherInitialConfigURLs: urls[1:], Username: name, Password: password}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	h := &handset{name: name, alerts: map[key]bool{}}
	h.Client, err = client.Connect(ctx, cfg)
	r.must(err)
	var listening sync.WaitGroup
	listening.Go(func() {
		for ev := range h.Events() {
			switch ev := ev.(type) {
			case client.IncomingCall:
				listening.Go(func() { r.listen(name, ev.Call) })
			case client.OutgoingCall:
				listening.Go(func() { r.listen(name, ev.Call) })
			case client.AlertReceived:
				h.told(key{alertKind, ev.Group, ev.User}, true)
			case client.AlertCancelled:
				h.told(key{alertKind, ev.Group, ev.User}, false)
			case client.Status:
				r.say(name, "%v: %v", ev.State, ev.Err)
			}
		}
	})
	r.Cleanup(func() {
		h.Close()
		listening.Wait()
	})
	return h
}

func (h *handset) told(alert key, stands bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.alerts[alert] = stands
}

// connectThree puts a radio on each node.
func (r *rig) connectThree(prefix string) (radios []*handset) {
	for node := range r.nodes {
		radios = append(radios, r.connect(fmt.Sprint(prefix, node+1), node))
	}
	return radios
}

// listen takes each packet's burst from the speech itself, and not from what the server says of the talker.
func (r *rig) listen(listener string, k *client.Call) {
	r.say(listener, "is in the call %s", k.Info().Session)
	for a := range k.Audio() {
		r.record(func(h *history) {
			b := &h.Bursts[encoding.BigEndian.Uint32(a.PCMU)]
			b.Heard[listener] = append(b.Heard[listener], a.Arrived.Sub(r.began))
		})
	}
	r.say(listener, "has left the call %s: %v", k.Info().Session, k.Err())
}

// holdCall starts a group's call, in which each radio talks again and again with no regard for the others.
func (r *rig) holdCall(group string, level emergency.Level, seed uint64) []*handset {
	radios := r.connectThree(group)
	place := func(ctx context.Context) error {
		_, err := radios[0].Call(ctx, call.Options{Group: id(group), Priority: level})
		return err
	}
	r.await("the call of "+group, func() bool { return place(r.Context()) == nil })
	var talking sync.WaitGroup
	r.Cleanup(talking.Wait)
	for i, radio := range radios {
		talking.Go(func() {
			dice := rand.New(rand.NewPCG(seed, uint64(i)+uint64(level)<<8))
			for sleep(r.Context(), between(dice, 200*time.Millisecond, 2*time.Second)) {
				r.talk(group, radio, 5+dice.IntN(5))
			}
		})
	}
	if level == emergency.Normal { // nothing but the cluster may bring an emergency call back
		talking.Go(func() {
			for idle := 0; sleep(r.Context(), time.Second); idle++ {
				if len(radios[0].Calls()) > 0 {
					idle = 0
				} else if idle > 2 {
					ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
					r.say(radios[0].name, "has called again: %v", place(ctx))
					cancel()
				}
			}
		})
	}
	return radios
}

// talk presses until it has the floor, and says so many packets.
func (r *rig) talk(group string, radio *handset, packets int) {
	var number int
	r.record(func(h *history) {
		number = len(h.Bursts)
		h.Bursts = append(h.Bursts, burst{Group: group, Talker: radio.name, Pressed: r.now(), Heard: map[string][]time.Duration{}})
	})
	k := radio.getFloor(r.Context())
	if k == nil {
		return
	}
	r.record(func(h *history) { h.Bursts[number].Granted = r.now() })
	speech, sent := make([]byte, 8*packetTime.Milliseconds()), 0
	encoding.BigEndian.PutUint32(speech, uint32(number))
	for ; sent < packets && k.SendPCMU(speech) == nil; sent++ {
		time.Sleep(packetTime)
	}
	_ = k.ReleaseTalk() // the call may have ended
	r.record(func(h *history) { h.Bursts[number].Released, h.Bursts[number].Sent = r.now(), sent })
}

// getFloor presses in the radio's latest call, and again each second. It returns nil when ctx ends.
func (h *handset) getFloor(ctx context.Context) *client.Call {
	for again := true; again; again = sleep(ctx, packetTime) {
		if calls := h.Calls(); len(calls) > 0 {
			pressing, cancel := context.WithTimeout(ctx, time.Second)
			err := calls[len(calls)-1].Talk(pressing)
			cancel()
			if err == nil {
				return calls[len(calls)-1]
			}
		}
	}
	return nil
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

func between(dice *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(dice.Int64N(int64(most-least)+1))
}
