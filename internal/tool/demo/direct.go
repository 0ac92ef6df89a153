package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/radiofile"
	"github.com/go-mcptt/mcptt/mikey"
)

const group = "sip:fire@mcptt.example"

func uriOf(name string) string { return "sip:" + name + "@mcptt.example" }

var loopback = netip.MustParseAddr("127.0.0.1")

// A tunnel is where the radios are with no server. They have what one would have given them before.
type tunnel struct {
	*stage
	options Options
	kept    radiofile.State
	radios  [len(names)]*radio
}

func (s *stage) runDirect(ctx context.Context, o Options) error {
	err := s.performDirect(ctx, o)
	s.tasks.Wait()
	summary, fault := s.transcript.directVerdict()
	if err = errors.Join(err, fault); err == nil {
		_, err = fmt.Fprintln(s.out, "\n"+summary)
	}
	return err
}

func (s *stage) performDirect(ctx context.Context, o Options) error {
	t := &tunnel{stage: s, options: o}
	if err := t.provision(); err != nil {
		return err
	}
	defer func() {
		for _, r := range t.radios {
			if r != nil {
				r.Close()
			}
		}
	}()
	s.tell("", "There is no server. The group %s is at %s, on loopback.", group, t.kept.Groups[0].OffNetwork.Address)
	if err := errors.Join(t.switchOn(ctx, 0), t.switchOn(ctx, 1)); err != nil {
		return err
	}
	for _, step := range t.story(ctx, t.radios[0], t.radios[1]) {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (t *tunnel) provision() error {
	key, err := mikey.NewKey(rand.Reader, mikey.GMK)
	if err != nil {
		return err
	}
	id := key.ID.Bytes() // a random address keeps two demos on one machine apart
	document := &config.Group{URI: group, ProtectMedia: new(!t.options.Plain)}
	document.OffNetwork.Address = netip.AddrFrom4([4]byte{239, 193, id[2], id[3]}).String()
	for _, name := range names {
		document.Members = append(document.Members, config.Member{URI: uriOf(name), Priority: new(uint8(1))})
	}
	t.kept = radiofile.State{User: uriOf(names[0]), Groups: []*config.Group{document}}
	if !t.options.Plain {
		t.kept.GroupKeys = map[string][]mikey.Key{group: {key}}
	}
	if t.options.KeysDir == "" {
		return nil
	}
	return t.kept.Save(filepath.Join(t.options.KeysDir, "radio.json"))
}

func (t *tunnel) switchOn(ctx context.Context, i int) error {
	// The radios share a machine that may be busy, so they wait longer for each other than the defaults say.
	timers := &config.OffNetworkTimers{T201: time.Second, T205: time.Second}
	if i > 0 {
		timers.TFG1 = 5 * time.Second
	}
	cfg := client.Config{
		User: uriOf(names[i]), Direct: &client.DirectConfig{Address: loopback}, Keys: client.Keys{Groups: t.kept.GroupKeys},
		Documents: client.Documents{Initial: &config.InitialConfig{OffNetwork: timers}, Groups: t.kept.Groups},
	}
	if t.options.Capture != nil {
		cfg.ListenPacket = (&tap{w: t.options.Capture}).listenOnLink
	}
	c, err := client.New(ctx, cfg)
	if err != nil {
		return fmt.Errorf("%s: %w", names[i], err)
	}
	t.radios[i] = t.newRadio(c, i)
	t.radios[i].tell("is switched on")
	t.tasks.Go(t.radios[i].narrate)
	return nil
}

// listenOnLink opens a socket as the client itself would. Nothing is sent to it, so the capture has each packet once.
func (t *tap) listenOnLink(ctx context.Context, network, address string) (net.PacketConn, error) {
	via, err := mcast.Interface("", loopback)
	if err != nil {
		return nil, err
	}
	conn, err := mcast.ListenShared(ctx, network, address)
	if err != nil {
		return nil, err
	}
	if err := mcast.AimAll(conn, true, via, 255); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return tappedPackets{conn, t}, nil
}

func (t *tunnel) story(ctx context.Context, alice, bob *radio) []func() error {
	var carol *radio
	return []func() error{
		func() error {
			alice.tell("calls the group, and asks for the floor")
			_, err := alice.Call(ctx, call.Options{Group: group, Talk: true})
			return cmp.Or(err, alice.join(ctx), bob.join(ctx), await[floor.TalkGranted](ctx, alice))
		},
		func() error { return alice.speak(ctx, turn) },
		bob.press,
		func() error { return await[floor.TalkQueued](ctx, bob) },
		func() error { return alice.speak(ctx, turn) },
		alice.release,
		func() error { return await[floor.TalkGranted](ctx, bob) },
		func() error { return bob.speak(ctx, turn) },
		func() error { return t.switchOn(ctx, 2) },
		func() error {
			carol = t.radios[2]
			carol.tell("calls the group, and so finds its call")
			t.transcript.joinLate(carol.index)
			_, err := carol.Call(ctx, call.Options{Group: group})
			return cmp.Or(err, carol.join(ctx))
		},
		func() error { return bob.speak(ctx, turn) },
		func() error {
			carol.tell("raises an alert, declares an emergency, and asks for the floor")
			if err := carol.call.Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency, Alert: true, Talk: true}); err != nil {
				return err
			}
			return bob.speakUntilRevoked(ctx)
		},
		func() error { return await[floor.TalkGranted](ctx, carol) },
		func() error { return carol.speak(ctx, turn) },
		func() error { return carol.release() },
		func() error { return cmp.Or(alice.awaitAlert(ctx, true), bob.awaitAlert(ctx, true)) },
		func() error {
			carol.tell("cancels the emergency and the alert")
			return carol.call.Downgrade(ctx, call.Downgrade{Alert: true})
		},
		func() error { return cmp.Or(alice.awaitAlert(ctx, false), bob.awaitAlert(ctx, false)) },
		func() error { return errors.Join(carol.call.Hangup(ctx), bob.call.Hangup(ctx), alice.call.Hangup(ctx)) },
	}
}

func (r *radio) awaitAlert(ctx context.Context, stands bool) error {
	waitUntil(ctx, func() bool { return r.alerted.Load() == stands })
	if r.alerted.Load() != stands {
		return fmt.Errorf("%s missed the alert, or its end", names[r.index])
	}
	return nil
}
