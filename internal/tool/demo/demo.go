// Package demo holds a group call among three clients on loopback, on one server, on two, or with none.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

// Options vary the demo.
type Options struct {
	Plain    bool            // protect nothing but the login
	Partners bool            // two systems, and a private call between them too
	Direct   bool            // no server at all
	Capture  *capture.Writer // gets the traffic at the servers
	KeysDir  string          // gets the KMS documents that open the traffic

	listenPacket func(ctx context.Context, network, address string) (net.PacketConn, error) // the clients'
}

const (
	timeLimit = 30 * time.Second // it takes about two on an idle machine
	turn      = 20               // frames of speech between two events
)

// A stage is what the users share.
type stage struct {
	mu         sync.Mutex
	out        io.Writer
	start      time.Time
	transcript transcript
	private    atomic.Pointer[transcript] // once the group call is over
	tasks      sync.WaitGroup
}

func (s *stage) tell(who, format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintf(s.out, "%6.3f s  %-6s  %s\n", time.Since(s.start).Seconds(), who, fmt.Sprintf(format, args...))
}

// current returns the transcript of the call in hand.
func (s *stage) current() *transcript { return cmp.Or(s.private.Load(), &s.transcript) }

// Run prints the call's timeline. It fails if a listener missed speech or two talked at once.
func Run(ctx context.Context, out io.Writer, o Options) error {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	s := &stage{out: out, start: time.Now()}
	if o.Direct {
		return s.runDirect(ctx, o)
	}
	err := s.perform(ctx, o)
	s.tasks.Wait()
	if err = errors.Join(err, s.transcript.verdict()); err == nil {
		_, err = fmt.Fprintf(
			out,
			"\nEach listener heard every one of the others' frames (%d were sent), and no two users talked at once.\n",
			len(s.transcript.said),
		)
	}
	return err
}

func (s *stage) perform(ctx context.Context, o Options) error {
	plans, tapped := singlePlan, (*tap)(nil)
	if o.Partners {
		plans = partnerPlans
	}
	if o.Capture != nil {
		tapped = &tap{w: o.Capture}
	}
	var sites []*site
	for _, p := range plans {
		site, err := startSite(ctx, p, tapped, o)
		if err != nil {
			return err
		}
		defer site.Close()
		sites = append(sites, site)
		s.tell(p.name, "takes SIP at %v, and logins at %s", cmp.Or(site.SIPTLSAddr(), site.SIPAddr()), site.BaseURL())
		if o.KeysDir != "" {
			if err := site.saveKeys(o.KeysDir, map[bool]string{true: p.name + "-"}[o.Partners]); err != nil {
				return err
			}
		}
	}
	if o.Partners {
		if err := s.link(ctx, sites[0], sites[1], o); err != nil {
			return err
		}
	}
	var radios []*radio
	for _, site := range sites {
		for _, name := range site.users {
			c, err := site.logIn(ctx, name, o)
			if err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			defer c.Close()
			r := s.newRadio(c, len(radios))
			radios = append(radios, r)
			s.tasks.Go(r.narrate)
			if !waitFor(ctx, func() bool { return r.hasGroup(site.group) && len(sites[0].Affiliates(site.group)) == len(radios) }) {
				return fmt.Errorf("%s has no place in the group: %w", name, ctx.Err())
			}
			r.tell("has logged in%s, registered, and fetched keys and documents", map[bool]string{true: " at " + site.domain}[o.Partners])
		}
	}
	steps := s.story(ctx, sites[0], radios[0], radios[1], radios[2])
	if o.Partners {
		steps = append(steps, s.privateCall(ctx, o, radios[0], radios[1])...)
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) story(ctx context.Context, site *site, alice, bob, carol *radio) []func() error {
	return []func() error{
		func() error {
			alice.tell("calls the group %s", site.group)
			if _, err := alice.Call(ctx, call.Options{Group: site.group}); err != nil {
				return err
			}
			// A callee counts itself in the call a moment before its answer reaches the server.
			waitUntil(ctx, func() bool { return site.Stats().Legs == len(names) })
			return errors.Join(alice.join(ctx), bob.join(ctx), carol.join(ctx))
		},
		alice.press,
		func() error { return await[floor.TalkGranted](ctx, alice) },
		func() error { return alice.speak(ctx, turn) },
		bob.press,
		func() error { return await[floor.TalkQueued](ctx, bob) },
		func() error { return alice.speak(ctx, turn) },
		alice.release,
		func() error { return await[floor.TalkGranted](ctx, bob) },
		func() error { return bob.speak(ctx, turn) },
		func() error {
			carol.tell("declares an emergency, and asks for the floor")
			upgraded := make(chan error, 1)
			go func() { upgraded <- carol.call.Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency, Talk: true}) }()
			return errors.Join(bob.speakUntilRevoked(ctx), <-upgraded)
		},
		func() error { return await[floor.TalkGranted](ctx, carol) },
		func() error { return carol.speak(ctx, turn) },
		carol.release,
		func() error { return await[floor.NobodyTalks](ctx, carol) },
		func() error {
			waitUntil(ctx, func() bool { return s.transcript.verdict() == nil })
			err := errors.Join(carol.call.Hangup(ctx), bob.call.Hangup(ctx), alice.leftAlone(ctx))
			if err == nil {
				s.tell(site.name, "has ended the call")
			}
			return err
		},
	}
}
