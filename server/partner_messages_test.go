package server_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

// textReaches has each recipient get and read an encrypted message, and its sender hear of that.
func textReaches(t *testing.T, from *client.Client, to string, recipients ...*client.Client) {
	t.Helper()
	send := from.SendGroupText
	if to == recipients[0].User() {
		send = from.SendText
	}
	sent, err := send(t.Context(), to, "Gate 4")
	noError(t, err)
	for _, radio := range recipients {
		got := linked.Await(t, radio, func(ev client.DataReceived) bool { return ev.ID == sent.ID })
		if got.Text() != "Gate 4" || got.From != from.User() || !got.Encrypted || got.Group != sent.Group {
			t.Errorf("%s gets %+v", radio.User(), got)
		}
		noError(t, radio.MarkRead(t.Context(), got.Message))
		linked.Await(t, from, func(ev client.DataNotified) bool {
			return ev.Message == sent.ID && ev.From == radio.User() && (ev.Disposition == mcdata.Read || ev.Disposition == mcdata.DeliveredAndRead)
		})
	}
}

func radioIn(t *testing.T, pair *linked.Pair, user string, groups ...string) *client.Client {
	t.Helper()
	radio := pair.Radio(user)
	noError(t, radio.Affiliate(t.Context(), groups...))
	time.Sleep(time.Second)
	return radio
}

func refusedBy(err error, status int, warning callsetup.WarningCode) bool {
	r, ok := errors.AsType[*callsetup.Refusal](err)
	return ok && r.Status == status && r.Warning.Code == warning
}

func TestShortDataCrossesToAPartnerUnderItsKMSAndItsGroupsKeys(t *testing.T) {
	onTwoSystems(t, linked.Setup{Protected: true}, func(t *testing.T, pair *linked.Pair) {
		alice, bob := radioIn(t, pair, linked.Alice, linked.Engines), radioIn(t, pair, linked.Bob, linked.Engines)
		carol, second := radioIn(t, pair, linked.Carol, linked.Engines), radioIn(t, pair, linked.Alice, linked.Engines)
		textReaches(t, alice, linked.Carol, carol)
		textReaches(t, carol, linked.Bob, bob)
		textReaches(t, alice, linked.Engines, bob, carol, second)

		// Without dave the group has a new key, which must reach the police too.
		engines := pair.Fire.Config.Groups[0]
		engines.Members = engines.Members[:3]
		noError(t, pair.Fire.SetGroup(engines))
		time.Sleep(time.Minute)
		textReaches(t, carol, linked.Engines, alice, bob)

		sent, err := alice.SendText(t.Context(), linked.Dave, "not logged in")
		noError(t, err)
		linked.Await(t, alice, func(ev client.DataNotified) bool {
			return ev.Message == sent.ID && ev.Disposition == mcdata.Undelivered
		})
	})
}

func TestShortDataWaitsForALinkOrIsRefused(t *testing.T) {
	onTwoSystems(t, linked.Setup{}, func(t *testing.T, pair *linked.Pair) {
		alice, carol := radioIn(t, pair, linked.Alice, linked.Engines), radioIn(t, pair, linked.Carol, linked.Engines)
		pair.Cut()
		time.Sleep(10 * time.Second)
		if _, err := alice.SendGroupText(t.Context(), linked.Engines, "lost"); !refusedBy(err, 504, 0) {
			t.Errorf("to the partner's group: %v", err)
		}
		_, err := alice.SendText(t.Context(), linked.Carol, "kept")
		noError(t, err)
		time.Sleep(30 * time.Second)
		pair.Mend()
		if got := linked.Await[client.DataReceived](t, carol); got.Text() != "kept" {
			t.Errorf("carol gets %q", got.Text())
		}
	})
}

// Each group has only its own system's users, so all that crosses does so by the non-controlling function.
func TestShortDataInATemporaryGroupOfTwoSystems(t *testing.T) {
	apart := func(police, fire *server.Config) {
		police.Groups[0].Members, fire.Groups[0].Members = police.Groups[0].Members[:2], fire.Groups[0].Members[2:]
	}
	onTwoSystems(t, linked.Setup{Protected: true, Servers: apart}, func(t *testing.T, pair *linked.Pair) {
		alice, carol, dave := pair.Radio(linked.Alice), pair.Radio(linked.Carol), pair.Radio(linked.Dave)
		incident, err := alice.CombineGroups(t.Context(), "", linked.Patrol, linked.Engines)
		noError(t, err)
		time.Sleep(10 * time.Second)
		textReaches(t, alice, incident, carol, dave)
		textReaches(t, carol, incident, alice, dave)
	})
}

// The certificate is taken away, put back and changed while the radios run.
func TestRadiosFollowAPartnersKMSCertificate(t *testing.T) {
	onTwoSystems(t, linked.Setup{Protected: true}, func(t *testing.T, pair *linked.Pair) {
		alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		right := pair.Police.Config.Partners[0].KMS
		wrong := slices.Clone(right)
		wrong[0].SigningKey = pair.Police.Config.Identity.KMS.Certificate().SigningKey
		for _, certificates := range [][]kms.Certificate{nil, right, wrong, right} {
			pair.Police.Config.Partners[0].KMS = certificates
			_, err := pair.Police.Reload(pair.Police.Config.Provisioning())
			noError(t, err)
			time.Sleep(time.Second)
			if len(certificates) > 0 && &certificates[0] == &right[0] {
				textReaches(t, carol, linked.Alice, alice)
				continue
			}
			_, err = carol.SendText(t.Context(), linked.Alice, "unverifiable")
			noError(t, err)
			linked.Await[client.DataRejected](t, alice)
		}
	})
}

func TestAPartnersRadioMovesToANewGroupKeyInARunningCall(t *testing.T) {
	onTwoSystems(t, linked.Setup{Protected: true}, func(t *testing.T, pair *linked.Pair) {
		s := &twoSystems{T: t, Pair: pair}
		alice, carol := s.member(linked.Alice), s.member(linked.Carol)
		s.place(carol, call.Options{Group: linked.Patrol})
		patrol := pair.Police.Config.Groups[0]
		patrol.Members = patrol.Members[:3]
		noError(t, pair.Police.SetGroup(patrol))
		for range 4 { // before the new key starts, while both count, and after the old one has gone
			s.converse(alice, carol)
			time.Sleep(2 * time.Second)
		}
	})
}

func TestRelayedMessagesCrossToAPartner(t *testing.T) {
	controls := func(police, fire *server.Config) {
		police.Users[0].Controls = []string{linked.Carol, linked.Dave}
		fire.Partners[0].Opened[2] = server.Opening{ID: linked.Dave}
	}
	onTwoSystems(t, linked.Setup{Servers: controls}, func(t *testing.T, pair *linked.Pair) {
		ctx, alice, carol := t.Context(), pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		pair.Radio(linked.Dave)
		noError(t, alice.RequestCallBack(ctx, linked.Carol, callback.Urgency("high")))
		linked.Await[client.CallBackRequested](t, carol)

		for _, group := range []string{linked.Patrol, linked.Engines} { // hosted by the sender's system, and by the target's
			noError(t, alice.RequestGroupChange(ctx, linked.Carol, group))
			if got := linked.Await[client.GroupChangeResult](t, alice); !got.Success || carol.SelectedGroup() != group {
				t.Fatalf("%+v, and carol has selected %q", got, carol.SelectedGroup())
			}
		}
		noError(t, alice.RequestRemoteCall(ctx, call.RemoteCall{User: linked.Carol, Group: linked.Engines}))
		if got := linked.Await[client.RemoteCallResult](t, alice); !got.Success {
			t.Errorf("a remote group call: %+v", got)
		}
		noError(t, alice.RequestRemoteCall(ctx, call.RemoteCall{User: linked.Carol, Callee: linked.Alice}))
		linked.Await[client.IncomingCall](t, alice)

		for what, err := range map[string]error{
			"call-back":    alice.RequestCallBack(ctx, linked.Dave, callback.Urgency("high")),
			"group change": alice.RequestGroupChange(ctx, linked.Dave, linked.Engines),
			"remote call":  alice.RequestRemoteCall(ctx, call.RemoteCall{User: linked.Dave, Callee: linked.Alice}),
		} {
			if !refusedBy(err, 403, callsetup.WarningNotAllowed) {
				t.Errorf("a %s for a user who is not opened to it: %v", what, err)
			}
		}
	})
}
