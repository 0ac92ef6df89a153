package server_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

func onTwoSystems(t *testing.T, setup linked.Setup, test func(*testing.T, *linked.Pair)) {
	synctest.Test(t, func(t *testing.T) { test(t, linked.Start(t, setup)) })
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// documentAt returns a radio's document of a group, or nil, once all is quiet.
func documentAt(radio *client.Client, id string) *config.Group {
	time.Sleep(time.Second)
	groups := radio.Documents().Groups
	if i := slices.IndexFunc(groups, func(g *config.Group) bool { return g.URI == id }); i >= 0 {
		return groups[i]
	}
	return nil
}

func awaitKeys(t *testing.T, radio *client.Client, group string) {
	t.Helper()
	linked.Await(t, radio, func(ev client.DocumentChanged) bool { return ev.Kind == config.GroupKeysAUID && ev.Group == group })
}

func TestAPartnersGroupReachesItsMembersAndFollowsChanges(t *testing.T) {
	onTwoSystems(t, linked.Setup{Protected: true}, func(t *testing.T, pair *linked.Pair) {
		alice, bob := pair.Radio(linked.Alice), pair.Radio(linked.Bob)
		awaitKeys(t, alice, linked.Engines)
		if doc := documentAt(bob, linked.Engines); doc == nil || len(doc.Members) != 4 {
			t.Fatalf("bob has %+v", doc)
		}

		// A change that the link has missed arrives when it is back.
		pair.Cut()
		time.Sleep(10 * time.Second)
		engines := pair.Fire.Config.Groups[0]
		engines.Name, engines.Members = "Engines", slices.Delete(slices.Clone(engines.Members), 1, 2)
		noError(t, pair.Fire.SetGroup(engines))
		if documentAt(bob, linked.Engines) == nil {
			t.Error("the group has gone with the link")
		}
		pair.Mend()
		awaitKeys(t, alice, linked.Engines)
		if documentAt(alice, linked.Engines).DisplayName != "Engines" || documentAt(bob, linked.Engines) != nil {
			t.Error("the change has not arrived")
		}

		pair.Fire.Config.Partners[0].Opened = pair.Fire.Config.Partners[0].Opened[1:]
		_, err := pair.Fire.Reload(pair.Fire.Config.Provisioning())
		noError(t, err)
		if documentAt(alice, linked.Engines) != nil {
			t.Error("a group that is closed stays")
		}
	})
}

func TestAPartnerLearnsOfSubscriptionsThatEndedBeforeOurLinkWasUp(t *testing.T) {
	oneWay := func(police, _ *server.Config) {
		dial, until := police.Dial, time.Now().Add(6*time.Second)
		police.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if time.Now().Before(until) {
				<-ctx.Done()
			}
			return dial(ctx, network, address)
		}
	}
	onTwoSystems(t, linked.Setup{Servers: oneWay}, func(t *testing.T, pair *linked.Pair) {
		carol := pair.Radio(linked.Carol)
		time.Sleep(20 * time.Second)
		if police, fire := pair.Police.Links()[0], pair.Fire.Links()[0]; !police.Up || !fire.Up || fire.Failures > 0 {
			t.Fatalf("the links are %+v and %+v", police, fire)
		}
		patrol := pair.Police.Config.Groups[0]
		patrol.Name = "Patrol"
		noError(t, pair.Police.SetGroup(patrol))
		if doc := documentAt(carol, linked.Patrol); doc == nil || doc.DisplayName != "Patrol" {
			t.Errorf("carol has %+v", doc)
		}
	})
}

// noDiffs loses the NOTIFYs about documents that come before a time.
type noDiffs struct {
	net.Conn
	until time.Time
}

func (c noDiffs) Read(b []byte) (int, error) {
	for {
		n, err := c.Conn.Read(b)
		if !time.Now().Before(c.until) || !bytes.HasPrefix(b[:n], []byte("NOTIFY ")) || !bytes.Contains(b[:n], []byte("xcap-diff")) {
			return n, err
		}
	}
}

func TestAPartnersGroupsAreAskedForAgainWhenItsLinkIsUpToo(t *testing.T) {
	slowPolice := func(police, fire *server.Config) {
		fromPolice, fromFire, until := police.Dial, fire.Dial, time.Now().Add(2*time.Second)
		police.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			time.Sleep(time.Until(until))
			return fromPolice(ctx, network, address)
		}
		fire.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := fromFire(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return noDiffs{conn, until}, nil
		}
	}
	onTwoSystems(t, linked.Setup{Plain: true, Servers: slowPolice}, func(t *testing.T, pair *linked.Pair) {
		carol := pair.Radio(linked.Carol)
		time.Sleep(5 * time.Second)
		if documentAt(carol, linked.Patrol) == nil {
			t.Error("carol does not have the partner's group")
		}
	})
}

func TestATemporaryGroupIsFormedWithAPartnersGroup(t *testing.T) {
	onTwoSystems(t, linked.Setup{Protected: true}, func(t *testing.T, pair *linked.Pair) {
		const incident = "sip:incident@police.example"
		alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		regrouped := func(want bool) {
			t.Helper()
			for _, radio := range []*client.Client{alice, carol} {
				for _, id := range []string{linked.Patrol, linked.Engines} {
					if got := documentAt(radio, id).Regrouped; (len(got) == 1 && got[0].TemporaryGroup == incident) != want {
						t.Fatalf("%s has %s regrouped as %+v", radio.User(), id, got)
					}
				}
			}
		}
		_, err := alice.CombineGroups(t.Context(), incident, linked.Patrol, linked.Engines)
		noError(t, err)
		awaitKeys(t, carol, incident)
		regrouped(true)

		pair.Fire.Restart() // with no store
		time.Sleep(time.Minute)
		regrouped(true)
		noError(t, alice.DeleteGroup(t.Context(), incident, ""))
		regrouped(false)

		_, err = alice.CombineGroups(t.Context(), incident, linked.Patrol, linked.Engines)
		noError(t, err)
		pair.Cut()
		time.Sleep(10 * time.Second)
		noError(t, alice.DeleteGroup(t.Context(), incident, ""))
		time.Sleep(time.Minute)
		_, err = alice.CombineGroups(t.Context(), "", linked.Patrol, linked.Engines)
		if refusal, ok := errors.AsType[*client.HTTPError](err); !ok || refusal.Status != 403 {
			t.Errorf("with no link: %v", err)
		}
		pair.Mend()
		time.Sleep(5 * time.Second)
		regrouped(false)
	})
}

func TestOnlyAPartnersCertificateReadsDocumentsInItsName(t *testing.T) {
	onTwoSystems(t, linked.Setup{}, func(t *testing.T, pair *linked.Pair) {
		get := func(from *linked.System, asserted string) (int, string) {
			trust := pair.Police.Trust.Clone()
			if from != nil {
				trust.Certificates = from.Config.TLS.Certificates
			}
			transport := &http.Transport{DialContext: pair.Fire.Host.Dial, TLSClientConfig: trust, DisableKeepAlives: true}
			url := pair.Fire.Config.Partners[0].BaseURL + "/xcap-root/org.openmobilealliance.groups/global/byGroupID/" + linked.Patrol
			req := keytest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
			req.Header.Set("X-3GPP-Asserted-Identity", `"`+asserted+`"`)
			res, err := transport.RoundTrip(req)
			noError(t, err)
			defer res.Body.Close()
			return res.StatusCode, string(keytest.Must(io.ReadAll(res.Body)))
		}
		for _, c := range []struct {
			from     *linked.System
			asserted string
			want     int
		}{
			{pair.Fire, "sip:gms@fire.example", 200}, {pair.Fire, linked.Carol, 200},
			{pair.Fire, "sip:stranger@fire.example", 403}, {pair.Fire, linked.Alice, 403},
			{nil, "sip:gms@fire.example", 403}, {pair.Police, "sip:gms@fire.example", 403},
		} {
			if status, body := get(c.from, c.asserted); status != c.want || strings.Contains(body, linked.Bob) != (c.want == 200) {
				t.Errorf("as %s: %d %s", c.asserted, status, body)
			}
		}
	})
}

func TestARadioStartsWithAPartnersGroupThatCannotBeHad(t *testing.T) {
	closed := func(police, fire *server.Config) {
		police.Users[0].PartnerGroups, fire.Partners[0].Opened = []string{linked.Engines}, nil
	}
	onTwoSystems(t, linked.Setup{Protected: true, Servers: closed}, func(t *testing.T, pair *linked.Pair) {
		alice := pair.Radio(linked.Alice)
		if len(alice.Documents().Profile.Groups) != 2 || documentAt(alice, linked.Engines) != nil {
			t.Fatalf("alice has %+v", alice.Documents())
		}
		pair.Fire.Config.Partners[0].Opened = []server.Opening{{ID: linked.Engines}}
		_, err := pair.Fire.Reload(pair.Fire.Config.Provisioning())
		noError(t, err)
		awaitKeys(t, alice, linked.Engines)
	})
}

// TS 33.180 D.2.6. The certificate claims our domain too.
func TestOurKMSHandsOutAPartnersCertificateForItsDomainsOnly(t *testing.T) {
	claims := func(police, _ *server.Config) {
		police.Partners[0].KMS[0].Domains = []string{"police.example", "Fire.example"}
	}
	onTwoSystems(t, linked.Setup{Servers: claims}, func(t *testing.T, pair *linked.Pair) {
		transport := &http.Transport{DialContext: pair.Police.Host.Dial, TLSClientConfig: pair.Police.Trust, DisableKeepAlives: true}
		url := pair.Police.BaseURL() + "/keymanagement/identity/v1/cert/kms.fire.example"
		req := keytest.Must(http.NewRequestWithContext(t.Context(), http.MethodPost, url, nil))
		req.Header.Set("Authorization", "Bearer "+keytest.Must(pair.Police.IssueToken(linked.Alice)))
		res, err := transport.RoundTrip(req)
		noError(t, err)
		defer res.Body.Close()
		body := string(keytest.Must(io.ReadAll(res.Body)))
		onlyFire := strings.Contains(body, "<KmsDomain>fire.example<") && strings.Count(body, "<KmsDomain>") == 1
		if !strings.Contains(body, `Role="External"`) || !onlyFire {
			t.Error(body)
		}
	})
}

func TestAPartnersKMSCannotPassForAnother(t *testing.T) {
	onTwoSystems(t, linked.Setup{}, func(t *testing.T, pair *linked.Pair) {
		for want, spoil := range map[string]func(*kms.Certificate){
			"named kms.police.example, like ours": func(c *kms.Certificate) { c.KMSURI = "kms.police.example" },
			"lists none of its domains":           func(c *kms.Certificate) { c.Domains = []string{"police.example"} },
			"UserKeyPeriod is 0":                  func(c *kms.Certificate) { c.KeyPeriod = 0 },
		} {
			p := pair.Police.Config.Provisioning()
			p.Partners = []server.Partner{p.Partners[0]}
			p.Partners[0].KMS = slices.Clone(p.Partners[0].KMS)
			spoil(&p.Partners[0].KMS[0])
			if _, err := pair.Police.Reload(p); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
