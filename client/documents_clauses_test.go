package client_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
)

const imei = "urn:gsma:imei:35209900-176148-0"

// getXCAP fetches a path below the XCAP root as a plain HTTP client.
func (w *site) getXCAP(path, token string) string {
	w.Helper()
	req, err := http.NewRequestWithContext(w.Context(), http.MethodGet, w.server.InitialConfig().CMSRoot+path, nil)
	must(w.T, err)
	req.Header.Set("Authorization", "Bearer "+token)
	res, err := (&http.Transport{DialContext: w.config(alice).Dial, TLSClientConfig: w.trust, DisableKeepAlives: true}).RoundTrip(req)
	must(w.T, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	must(w.T, err)
	return string(body)
}

// TS 24.484 7.2.1.1 and 7.2.2.7, with the values of TS 24.380 11.1.1.
func TestTheInitialConfigurationHasTheFloorTimersAndNamesTheDevice(t *testing.T) {
	atSite(t, nil, func(w *site) {
		path := config.InitialConfigPath(imei).String()
		if got := w.getXCAP(path, ""); !strings.Contains(got, "<mcptt-UE-id><Instance-ID-URN>"+imei+"<") {
			w.Errorf("got %s", got)
		}
		const want = "<Timers><T100>1</T100><T101>1</T101><T103>4</T103><T104>1</T104><T132>2</T132></Timers>"
		if got := w.getXCAP(path+"/~~/*/on-network/Timers", ""); got != want {
			w.Errorf("got %s", got)
		}
	})
}

// TS 24.380 11.1.1.
func TestT103FollowsT1(t *testing.T) {
	atSite(t, func(cfg *server.Config) { cfg.Service.Timers = &directory.Timers{T1: 5500 * time.Millisecond} }, func(w *site) {
		if got := w.getXCAP(config.InitialConfigPath(imei).String(), ""); !strings.Contains(got, "<T103>6<") {
			w.Errorf("got %s", got)
		}
	})
}

// TS 24.484 8.2.1A.
func TestTheUEConfigurationIsAskedForByTheDevicesID(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a := w.logIn(alice, func(cfg *client.Config) { cfg.InstanceID = imei })
		if got := a.Documents().UE.Devices; len(got) != 1 || !slices.Equal(got[0].InstanceIDs, []string{imei}) {
			w.Errorf("the document is for %+v", got)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		if !slices.ContainsFunc(w.packets, func(p memnet.Packet) bool { return bytes.Contains(p.Data, []byte(`+sip.instance="<`+imei+`>"`)) }) {
			w.Error("the device is registered under another ID")
		}
	})
}

// RFC 4825 6.4: the query binds a selector's prefixes.
func TestANodeSelectorTakesItsPrefixesFromTheQuery(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		cfg := w.config(alice)
		cfg.Documents.Initial = w.server.InitialConfig()
		login, err := client.LogIn(w.Context(), cfg)
		must(w.T, err)
		token, err := login.Token(w.Context(), "")
		must(w.T, err)
		node := "/~~/group/list-service/g:protect-media?xmlns(g=urn:3gpp:ns:mcpttGroupInfo:1.0)"
		if got := w.getXCAP(config.GroupPath(fire).String()+node, token); got != "<gi:protect-media>true</gi:protect-media>" {
			w.Errorf("got %s", got)
		}
	})
}

// TS 24.379 9.2.1.7.3.
func TestAGroupsAreasGovernAffiliation(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx, area := w.Context(), &config.Areas{Arcs: []config.Arc{{Center: config.Point{Latitude: 50, Longitude: 8}, Radius: 500, IncludedAngle: 179}}}
		id, err := a.CreateGroup(ctx, &config.Group{Members: members(alice, bob), PermittedArea: area, MandatoryArea: area})
		must(w.T, err)
		synctest.Wait()
		must(w.T, b.SetPosition(location.Point{Latitude: 50, Longitude: 8}, nil))
		must(w.T, b.Affiliate(ctx, id))
		must(w.T, b.SetPosition(location.Point{Latitude: 51, Longitude: 8}, nil))
		synctest.Wait()
		if err := b.Affiliate(ctx, id); !errors.Is(err, affiliation.ErrOutside) || len(w.server.Affiliates(id)) > 0 {
			w.Errorf("got %v, and %v are affiliated", err, w.server.Affiliates(id))
		}
	})
}

// TS 24.379 16.2.1.2 step 1.
func TestAClientDoesNotAskToRemoveARegroupInAnEmergency(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		const id = "sip:regroup@example.org"
		must(w.T, a.CreateRegroup(w.Context(), affiliation.Regroup{ID: id, Preconfigured: spareGroup, Groups: []string{fire}}))
		synctest.Wait()
		w.connect(a, b, call.Options{Group: id, Priority: emergency.Emergency})
		if err := a.RemoveRegroup(w.Context(), id); !errors.Is(err, affiliation.ErrBarred) {
			w.Errorf("got %v", err)
		}
	})
}

// TS 24.481 7.2.8.
func TestAClientWithoutACSKStaysOutOfCallsThatDemandProtectedFloorControl(t *testing.T) {
	inTown(t, func(w *town) {
		docs := client.Documents{Groups: []*config.Group{{URI: fire, ProtectMedia: new(false), ProtectFloorControl: new(true)}}}
		a := w.join(alice, client.Config{Documents: docs, Calls: client.CallConfig{ClearFloorControl: true}})
		b := w.join(bob, client.Config{Documents: docs})
		_, err := b.Call(w.Context(), call.Options{Group: fire})
		is(w.T, err, call.ErrNoCSK)
		_, _ = a.Call(w.Context(), call.Options{Group: fire}) // it may fail for want of anyone to answer
		synctest.Wait()
		if !slices.ContainsFunc(w.traffic(), func(p memnet.Packet) bool {
			return bytes.HasPrefix(p.Data, []byte("SIP/2.0 488")) && bytes.Contains(p.Data, []byte("the client has no CSK"))
		}) {
			w.Error("the invitation was not refused with its cause")
		}
	})
}

// TS 24.379 9.2.1.7.3 makes no exception for an emergency.
func TestLeavingAMandatoryAreaDeaffiliatesInAnEmergencyToo(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx, area := w.Context(), &config.Areas{Arcs: []config.Arc{{Center: config.Point{Latitude: 50, Longitude: 8}, Radius: 500, IncludedAngle: 179}}}
		id, err := a.CreateGroup(ctx, &config.Group{Members: members(alice, bob), MandatoryArea: area})
		must(w.T, err)
		synctest.Wait()
		must(w.T, b.SetPosition(location.Point{Latitude: 50, Longitude: 8}, nil))
		must(w.T, errors.Join(a.Affiliate(ctx, id), b.Affiliate(ctx, id)))
		ours, _ := w.connect(b, a, call.Options{Group: id, Priority: emergency.Emergency})
		must(w.T, b.SetPosition(location.Point{Latitude: 51, Longitude: 8}, nil))
		time.Sleep(5 * time.Second)
		if got := w.server.Affiliates(id); len(got) != 1 {
			w.Errorf("%v are affiliated", got)
		}
		is(w.T, ours.Talk(ctx), call.ErrEnded)
	})
}
