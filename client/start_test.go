package client_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const radio = "sip:radio17@ims.example.org"

var radioSIM = aka.Keys{K: [16]byte{1}, OPc: [16]byte{2}}

func withPassword(cfg *server.Config) {
	cfg.Identity.Subscribers = []server.Subscriber{{PublicID: radio, DigestHash: server.DigestHash("radio17@ims.example.org", "example.org", "s1p")}}
}

func withSIM(cfg *server.Config) {
	cfg.Identity.Subscribers = []server.Subscriber{{PublicID: radio, PrivateID: "001010123456789", SIM: &radioSIM}}
}

func onRadio(sip client.SIPCredentials) func(*client.Config) {
	return func(cfg *client.Config) { cfg.PublicID, cfg.Identity.SIP = radio, sip }
}

func TestOneCallBringsAClientToReady(t *testing.T) {
	transport := &kms.Security{Transport: mikey.Key{ID: 7, Secret: bytes.Repeat([]byte{7}, 32)}}
	password := onRadio(client.SIPCredentials{Password: "s1p"})
	for name, tc := range map[string]struct {
		server func(*server.Config)
		client func(*client.Config)
	}{
		"by token alone":    {},
		"in the clear":      {server: func(cfg *server.Config) { cfg.Identity.Protection = server.ProtectionOff }},
		"over UDP":          {client: func(cfg *client.Config) { cfg.Proxy = "sip:" + townServer }},
		"over TLS":          {server: func(cfg *server.Config) { cfg.SIPTLSAddress = townServer + ":5061" }},
		"another MCData ID": {server: func(cfg *server.Config) { cfg.Users[0].DataID = "sip:alice-data@example.org" }},
		"with discovery":    {client: func(cfg *client.Config) { cfg.Identity.Issuer = "https://" + townServer + ":443/idms" }},
		"with digest":       {withPassword, password},
		"with a SIM that is ahead": {withSIM, onRadio(client.SIPCredentials{
			PrivateID: "001010123456789", SIM: &aka.SoftSIM{Keys: radioSIM, Sequence: 1 << 30},
		})},
		"by PUBLISH, with hidden identities": {withPassword, func(cfg *client.Config) {
			password(cfg)
			cfg.Identity.AuthorizeByPublish, cfg.Identity.HideIdentities = true, true
		}},
		"with a transport key": {
			func(cfg *server.Config) { cfg.Identity.Accounts[0].KMSSecurity = transport },
			func(cfg *client.Config) { cfg.Identity.KMSSecurity = transport },
		},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, tc.server, func(w *site) {
				var changes []func(*client.Config)
				if tc.client != nil {
					changes = append(changes, tc.client)
				}
				a, b := w.logIn(alice, changes...), w.logIn(bob)
				if got := fmt.Sprint(w.pass(0, a)); a.User() != alice || got != fmt.Sprint([]client.Status{{State: client.Starting}, {State: client.Ready}}) {
					w.Fatalf("%s reports %s", a.User(), got)
				}
				w.talk(a, b)
				if reports := w.pass(2*time.Minute, a); len(reports) > 0 {
					w.Fatalf("an idle client reports %v", reports)
				}
				for _, p := range w.traffic() {
					if bytes.Contains(p.Data, []byte(sitePassword)) || name != "in the clear" && bytes.Contains(p.Data, []byte(">eyJ")) {
						w.Fatalf("a secret is on the wire:\n%s", p.Data)
					}
				}
				a.Close()
				if left := w.server.Clients(alice); len(left) > 0 || a.Status().State != client.Offline {
					w.Errorf("after Close the client is %v, and the server has %q", a.Status().State, left)
				}
			})
		})
	}
}

func TestAFailureNamesItsStepAndServer(t *testing.T) {
	const web, proxy = "https://" + townServer + ":443", "sip:" + townServer + ":5060;transport=tcp"
	status := func(want int) func(error) bool {
		return func(err error) bool {
			e, ok := errors.AsType[*client.HTTPError](err)
			return ok && e.Status == want
		}
	}
	matches := func(want error) func(error) bool { return func(err error) bool { return errors.Is(err, want) } }
	says := func(text string) func(error) bool {
		return func(err error) bool { return strings.Contains(err.Error(), text) }
	}
	atSite(t, withSIM, func(w *site) {
		for _, tc := range []struct {
			change func(*client.Config)
			step   client.Step
			server string
			cause  func(error) bool
		}{
			{func(c *client.Config) { c.TLS = &tls.Config{RootCAs: x509.NewCertPool()} }, client.StepInitialConfig, web, says("unknown authority")},
			{func(c *client.Config) { c.TLS = nil }, client.StepInitialConfig, web, says("x509")},
			{func(c *client.Config) { c.Identity.InitialConfigURL = "http://" + townServer }, client.StepInitialConfig, townServer, says("not https")},
			{func(c *client.Config) { c.Identity.InitialConfigURL = web + "/nowhere" }, client.StepInitialConfig, "/nowhere", status(404)},
			{func(c *client.Config) { c.Identity.Password = "wrong" }, client.StepLogin, web + "/idms/authorize", matches(client.ErrLoginRefused)},
			{func(c *client.Config) { c.Identity.AppID = "stranger" }, client.StepLogin, web + "/idms/authorize", status(400)},
			{func(c *client.Config) { c.User = bob }, client.StepLogin, web + "/idms/token", says("belongs to " + bob)},
			{func(c *client.Config) {
				c.Identity.Browser = func(context.Context, string) (string, error) {
					return "http://127.0.0.1/callback?code=x&state=theirs", nil
				}
			}, client.StepLogin, web, says("another login")},
			{func(c *client.Config) { c.Identity.Scopes = []string{"openid", "3gpp:mc:ptt_service"} }, client.StepKeys, web, status(403)},
			{func(c *client.Config) { c.Proxy = "sip:" + townServer + ":5999;transport=tcp" }, client.StepRegistration, ":5999", says("503")},
			{onRadio(client.SIPCredentials{}), client.StepRegistration, proxy, says("asks for a SIM")},
			{onRadio(client.SIPCredentials{SIM: &aka.SoftSIM{}}), client.StepRegistration, proxy, matches(aka.ErrMAC)},
			{func(c *client.Config) { c.PublicID = bob }, client.StepAuthorization, w.server.PSI(), func(err error) bool { return refusedWith(err, 403, 101) }},
		} {
			cfg := w.config(alice)
			tc.change(&cfg)
			_, err := client.Connect(w.Context(), cfg)
			failure, ok := errors.AsType[*client.StepError](err)
			if !ok || failure.Step != tc.step || !strings.Contains(failure.Server, tc.server) || !tc.cause(err) || !says(tc.step.String()+" at ")(err) {
				w.Errorf("want a failure of %v at %s, got: %v", tc.step, tc.server, err)
			}
		}
	})
}

func TestStepsAloneAndSupplied(t *testing.T) {
	atSite(t, nil, func(w *site) {
		cfg, ctx := w.config(alice), w.Context()
		var err error
		cfg.Documents.Initial, err = client.FetchInitialConfig(ctx, cfg)
		must(w.T, err)

		browser := &http.Client{
			Transport:     &http.Transport{DialContext: cfg.Dial, TLSClientConfig: w.trust, DisableKeepAlives: true},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
		cfg.Identity = client.IdentityConfig{Browser: func(_ context.Context, address string) (string, error) {
			res, err := browser.PostForm(strings.Replace(address, "authorize", "userauth", 1), url.Values{"user": {alice}, "password": {sitePassword}})
			if err != nil {
				return "", err
			}
			return res.Header.Get("Location"), res.Body.Close()
		}}
		login, err := client.LogIn(ctx, cfg)
		must(w.T, err)

		cfg.User, cfg.Identity = login.User, client.IdentityConfig{Token: login.Token}
		cfg.Keys.Ring, err = client.FetchKeys(ctx, cfg)
		must(w.T, err)

		cfg.Documents.Initial.KMS, cfg.Documents.Initial.TokenEndpoint = "https://"+townServer+":1", ""
		c, err := client.Connect(ctx, cfg)
		must(w.T, err)
		defer c.Close()
		w.talk(c, w.logIn(bob))
		if c.Start(ctx) == nil {
			w.Error("a client that is ready starts again")
		}
	})
}

func TestStartCanBeTriedAgain(t *testing.T) {
	atSite(t, nil, func(w *site) {
		cfg := w.config(alice)
		cfg.Documents.Initial = w.server.InitialConfig()
		cfg.Proxy = cfg.Documents.Initial.SIPProxy
		c, err := client.New(w.Context(), cfg)
		must(w.T, err)
		defer c.Close()
		w.crash()
		if err := c.Start(w.Context()); err == nil || c.Status().State != client.Offline || !errors.Is(c.Status().Err, err) {
			w.Fatalf("without a server: %v, %+v", err, c.Status())
		}
		w.boot()
		must(w.T, c.Start(w.Context()))
		w.wantReady(c)
	})
}

func TestSettingsArePublishedAndObeyed(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		must(w.T, b.SetSettings(w.Context(), callsetup.ClientSettings{AnswerMode: callsetup.AnswerManual}))
		ctx, cancel := context.WithTimeout(w.Context(), 5*time.Second)
		defer cancel()
		if _, err := a.Call(ctx, privateCall(bob)); !errors.Is(err, context.DeadlineExceeded) {
			w.Errorf("a call to a client that answers by hand: %v", err)
		}
		synctest.Wait()
		if !slices.ContainsFunc(w.traffic(), func(p memnet.Packet) bool { return bytes.Contains(p.Data, []byte("<answer-mode>manual<")) }) {
			w.Error("the answer mode was not published")
		}
	})
}

func TestSecretsAreNotPrinted(t *testing.T) {
	cfg := client.Config{Identity: client.IdentityConfig{Password: "hunter2", AppSecret: "hunter2", SIP: client.SIPCredentials{Password: "hunter2"}}}
	if text := fmt.Sprintf("%v %+v %#v %v", cfg, cfg, cfg, cfg.Identity.SIP); strings.Contains(text, "hunter2") {
		t.Error(text)
	}
}
