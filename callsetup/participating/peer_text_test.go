package participating_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/floor"
)

// The text leaves it to each system how many PSIs it has (TS 24.379 6.3.1.1), and has some requests assert none (10.1.3.3, 10.1.3.5.3).
func TestAPeerMayNameItsFunctionsAsItLikes(t *testing.T) {
	for name, c := range map[string]struct {
		controlling string
		changes     []string
	}{
		"one PSI for all":     {"sip:pf@far", []string{"<sip:cf@far>", "<sip:pf@far>"}},
		"one for each kind":   {"sip:cf@far", []string{"<sip:cf@far>", "<sip:group-7@far>", "<sip:pf@far>", "<sip:originating@far>"}},
		"no asserted one yet": {"sip:cf@far", []string{"P-Asserted-Identity", "Subject"}},
	} {
		t.Run(name, func(t *testing.T) {
			for text, want := range map[string]string{
				memberCalls: "a INVITE", memberAlert: "far 200; a MESSAGE; far MESSAGE", hostInvite: "far 183; a INVITE", hostAlert: "a MESSAGE",
			} {
				r := newPeerRig(t)
				r.peer.Controlling = c.controlling
				r.expect(r.far(text, c.changes...), want)
			}

			r := newPeerRig(t)
			r.peer.Controlling = c.controlling
			r.expect(r.far(memberInvite, c.changes...), "a INVITE")
			r.expect(r.respond("a", 200, offer()), "far 200")
			subscribe := "SUBSCRIBE " + r.contacts["far"] + " SIP/2.0" + farHeader + memberContact + "\nEvent: conference" + farInfo(memberNames)
			r.expect(r.far(subscribe, c.changes...), "far 200; far NOTIFY")

			for joint, text := range map[string]string{theirJoint: temporaryInvite, ourJoint: constituentInvite} {
				r := newJointRig(t, joint)
				r.peer.Controlling = c.controlling
				r.do(r.far(text, c.changes...))
				r.sent("INVITE ", uriElement("mcptt-calling-group-id", joint))
			}
		})
	}
}

// 10.1.1.4.6 invites with only what 10.1.1.4.1.1 step 4 puts in mcptt-info.
func TestALateEntryNeedsNoSessionType(t *testing.T) {
	bare := []string{"<session-type>prearranged</session-type>", "", uriElement("mcptt-calling-user-id", farUser), "", clientElement("z1"), ""}
	r := newPeerRig(t)
	r.expect(r.far(hostInvite, bare...), "far 183; a INVITE")
	r.sent("<session-type>prearranged<")

	r = newPeerRig(t)
	r.expect(r.far(hostInvite, bare[0], "", hostGroup, ""), "far 403 100")
}

func TestAPartnersUserShowsOnlyThoseAliasesOfOursThatItHolds(t *testing.T) {
	const held, other, own = "sip:duty", "sip:chief", "sip:engine-1@far"
	start := func() *peerRig {
		r := newPeerRig(t)
		r.peer.Opened[held], r.peer.Opened[other] = routing.Policy{AliasUsers: []string{farUser}}, routing.Policy{AliasUsers: []string{farUser}}
		r.holders[held], r.holders[other] = []directory.Client{{User: farUser}}, []directory.Client{client("a")}
		return r
	}
	for alias, shows := range map[string]bool{held: true, own: true, other: false, other + "@host;x=@far": false} {
		r := start()
		r.expect(r.far(memberInvite), "a INVITE")
		r.expect(r.respond("a", 200, offer()), "far 200")
		request := &floor.Request{FunctionalAlias: alias}
		for _, o := range r.last {
			controlled, _ := o.(participating.Controlled)
			attach, _ := controlled.Output.(controlling.Attach)
			for _, m := range attach.Members {
				if m.Client.User == farUser {
					m.Shown.Vet(request)
				}
			}
		}
		if (request.FunctionalAlias == alias) != shows {
			t.Errorf("a Floor Request with %s shows %q", alias, request.FunctionalAlias)
		}

		r = start()
		named := "<anyExt>" + uriElement("functional-alias-URI", alias) + "</anyExt></mcptt-Params>"
		r.expect(r.far(strings.Replace(hostInvite, "</mcptt-Params>", named, 1)), "far 183; a INVITE")
		r.sent(map[bool]string{false: "!"}[shows] + alias)
	}
}
