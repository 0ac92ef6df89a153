package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

// partnerPlans put Bob and Carol on the far side from the group's host.
var partnerPlans = []plan{
	{name: "police", domain: "police.example", group: "sip:incident@police.example", users: names[:1]},
	{name: "fire", domain: "fire.example", group: "sip:incident@police.example", users: names[1:]},
}

// link makes partners of two sites, as their operators would.
func (s *stage) link(ctx context.Context, police, fire *site, o Options) error {
	var spk *mikey.Key
	if !o.Plain {
		key, err := mikey.NewKey(rand.Reader, mikey.SPK)
		if err == nil && o.KeysDir != "" {
			err = os.WriteFile(filepath.Join(o.KeysDir, "link.spk"), serverconfig.FormatSPK(key), 0o600)
		}
		if err != nil {
			return err
		}
		spk = &key
	}
	if err := errors.Join(police.addPartner(fire, spk), fire.addPartner(police, spk)); err != nil {
		return err
	}
	if !waitFor(ctx, func() bool { return police.Links()[0].Up && fire.Links()[0].Up }) {
		return fmt.Errorf("the servers have no link: %s; %s", police.Links()[0].Cause, fire.Links()[0].Cause)
	}
	switch {
	case o.Plain:
		s.tell(police.name, "has a link to fire, in the clear")
	case o.Capture != nil:
		s.tell(police.name, "has a link to fire under an SPK, with no TLS so that the capture can be read")
	default:
		s.tell(police.name, "has a link to fire, by mutual TLS and under an SPK")
	}
	return nil
}

func (s *site) addPartner(other *site, spk *mikey.Key) error {
	partner, err := other.AsPartner()
	if err != nil {
		return err
	}
	partner.SPK = spk
	p := s.provisioning
	p.Users, p.Groups = slices.Clone(p.Users), slices.Clone(p.Groups)
	for i, u := range p.Users {
		p.Users[i].ImplicitGroups = []string{s.group}
		partner.Opened = append(partner.Opened, server.Opening{ID: u.ID, PrivateCall: true})
	}
	for i, g := range p.Groups {
		partner.Opened = append(partner.Opened, server.Opening{ID: g.ID})
		for _, name := range other.users {
			p.Groups[i].Members = append(p.Groups[i].Members, server.Member{User: other.uriOf(name)})
		}
	}
	p.Partners = []server.Partner{partner}
	_, err = s.Reload(p)
	return err
}

// hasGroup reports whether a radio has the group's document, which a partner's user gets by way of its own server.
func (r *radio) hasGroup(id string) bool {
	for _, g := range r.Documents().Groups {
		if g.URI == id {
			return true
		}
	}
	return false
}

func (s *stage) privateCall(ctx context.Context, o Options, alice, bob *radio) []func() error {
	return []func() error{
		func() error {
			s.private.Store(new(transcript))
			alice.tell("calls %s in private", bob.User())
			_, err := alice.Call(ctx, call.Options{Kind: call.Private, Users: []string{bob.User()}})
			if err != nil {
				return err
			}
			return errors.Join(alice.join(ctx), bob.join(ctx))
		},
		alice.press,
		func() error { return await[floor.TalkGranted](ctx, alice) },
		func() error { return alice.speak(ctx, turn) },
		alice.release,
		func() error {
			waitUntil(ctx, func() bool { return s.current().heardAll(bob.index) })
			switch {
			case !s.current().heardAll(bob.index):
				return errors.New("bob has not heard all of the private call")
			case bob.call.Info().Encrypted == o.Plain:
				return fmt.Errorf("the private call is %s", protection(o.Plain))
			}
			return errors.Join(alice.call.Hangup(ctx), bob.leftAlone(ctx))
		},
	}
}
