//go:build interop

package client_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/oauth2-proxy/mockoidc"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

type mockAlice struct{ *mockoidc.MockUser }

func (mockAlice) Claims(_ []string, base *mockoidc.IDTokenClaims) (jwt.Claims, error) {
	return struct {
		*mockoidc.IDTokenClaims
		ID string `json:"mcptt_id"`
	}{base, alice}, nil
}

func TestLoginAtMockOIDC(t *testing.T) {
	mockoidc.ScopesSupported = append(mockoidc.ScopesSupported, idms.Scopes(true)...)
	identity, trust := testcert.New(t, "127.0.0.1")
	provider, err := mockoidc.NewServer(nil)
	must(t, err)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", identity)
	must(t, err)
	must(t, provider.Start(listener, identity))
	defer func() { must(t, provider.Shutdown()) }()

	provider.QueueUser(mockAlice{mockoidc.DefaultUser()})
	cfg := client.Config{TLS: trust, Identity: client.IdentityConfig{Issuer: provider.Issuer(), AppID: provider.ClientID, AppSecret: provider.ClientSecret}}
	login, err := client.LogIn(t.Context(), cfg)
	must(t, err)
	first, err := login.Token(t.Context(), "")
	must(t, err)
	provider.FastForward(2 * time.Second)
	provider.QueueUser(&mockoidc.MockUser{Subject: "somebody else"}) // whom a second login would bring
	second, err := login.Token(t.Context(), first)
	if _, invalid := provider.Keypair.VerifyJWT(second, provider.Now); login.User != alice || second == first || errors.Join(err, invalid) != nil {
		t.Errorf("%s, renewed %v: %v", login.User, second != first, errors.Join(err, invalid))
	}

	// Our server trusts the provider. Its own access tokens have no scope, so it signs one that has.
	serverConfig := townConfig()
	serverConfig.HTTPAddress = "127.0.0.1:0"
	serverConfig.Identity = server.IdentityConfig{
		Issuer: provider.Issuer(), IssuerClient: &http.Client{Transport: &http.Transport{TLSClientConfig: trust}},
	}
	s, err := server.Start(t.Context(), serverConfig)
	must(t, err)
	defer s.Close()
	cfg.User, cfg.Identity = alice, client.IdentityConfig{InitialConfigURL: s.InitialConfigURL(), Token: login.Token}
	_, err = client.Connect(t.Context(), cfg)
	if refusal, ok := errors.AsType[*client.HTTPError](err); !ok || refusal.Status != http.StatusForbidden {
		t.Errorf("a token without a scope: %v", err)
	}
	cfg.Identity.Token = func(context.Context, string) (string, error) {
		return provider.Keypair.SignJWT(jwt.MapClaims{"iss": provider.Issuer(), "exp": time.Now().Unix() + 600, "scope": idms.Scopes(false), "mcptt_id": alice})
	}
	c, err := client.Connect(t.Context(), cfg)
	must(t, err)
	c.Close()
}

// Kamailio stands for an IMS core: it is the registrar, challenges every request, and
// asserts the identity of whoever is registered. A registration lasts four seconds.
const kamailioCore = `#!KAMAILIO
log_stderror=yes
children=1
tcp_children=1
auto_aliases=no
dns=no
listen=%[1]s
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "textops.so"
loadmodule "auth.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
modparam("auth", "qop", "%[3]s")
modparam("auth", "algorithm", "%[4]s")
modparam("registrar", "min_expires", 1)
modparam("registrar", "max_expires", 4)
request_route {
	if (!pv_auth_check("ims.example.org", "s1p", "0", "0")) {
		auth_challenge("ims.example.org", "1");
		exit;
	}
	consume_credentials();
	if (method == "REGISTER") {
		save("location");
		exit;
	}
	if (!registered("location", "$fu")) {
		sl_send_reply("403", "Not Registered");
		exit;
	}
	append_hf("P-Asserted-Identity: <$fu>\r\n");
	$du = "sip:%[2]s;transport=tcp";
	t_relay();
}
`

func startKamailioCore(t *testing.T, behind netip.AddrPort, qop, algorithm string) (address string) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address, dir := free.Addr().String(), t.TempDir()
	free.Close()
	path := filepath.Join(dir, "kamailio.cfg")
	must(t, os.WriteFile(path, fmt.Appendf(nil, kamailioCore, address, behind, qop, algorithm), 0o600))
	var log bytes.Buffer
	cmd := exec.Command(reference.Tool(t, "kamailio"), "-DD", "-E", "-f", path, "-Y", dir, "-w", dir)
	cmd.Stdout, cmd.Stderr = &log, &log
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have failed to start
		if _ = cmd.Wait(); t.Failed() {
			t.Log(log.String())
		}
	})
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		err := ping(address)
		if err == nil {
			return address
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

// ping waits for a pong (RFC 5626 3.5.1). A connection alone proves nothing: the process that
// another test is starting holds our closed listener for a moment.
func ping(address string) error {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.Write([]byte("\r\n\r\n"))
	if err = errors.Join(err, conn.SetReadDeadline(time.Now().Add(time.Second))); err == nil {
		_, err = conn.Read(make([]byte, 2))
	}
	return err
}

func TestRegistrationAtKamailio(t *testing.T) {
	for _, run := range []struct{ transport, qop, algorithm string }{{"udp", "auth", "MD5"}, {"tcp", "auth-int", "SHA-256"}} {
		t.Run(fmt.Sprint(run), func(t *testing.T) {
			t.Parallel()
			serverConfig := townConfig()
			serverConfig.HTTPAddress, serverConfig.Functions = "127.0.0.1:0", server.FunctionLogin|server.FunctionKMS
			serverConfig.Identity = server.IdentityConfig{
				Accounts: []server.Account{{User: alice, PasswordHash: siteHash()}},
				Peers:    []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}, Protection: server.ProtectionRequired,
			}
			s, err := server.Start(t.Context(), serverConfig)
			must(t, err)
			defer s.Close()
			cfg := client.Config{
				PublicID: radio, SIPAddress: "127.0.0.1:0", Presence: client.PresenceConfig{ManualWatch: true},
				Proxy: "sip:" + startKamailioCore(t, s.SIPAddr(), run.qop, run.algorithm) + ";transport=" + run.transport,
				Identity: client.IdentityConfig{
					InitialConfigURL: s.InitialConfigURL(), Username: alice, Password: sitePassword,
					SIP: client.SIPCredentials{PrivateID: "radio17", Password: "wrong"},
				},
			}
			_, err = client.Connect(t.Context(), cfg)
			if failure, ok := errors.AsType[*client.StepError](err); !ok || failure.Step != client.StepRegistration || !errors.Is(err, client.ErrSIPCredentials) {
				t.Fatalf("a wrong password: %v", err)
			}

			cfg.Identity.SIP.Password = "s1p"
			c, err := client.Connect(t.Context(), cfg)
			must(t, err)
			defer c.Close()
			time.Sleep(5 * time.Second) // past the first registration
			must(t, c.SetSettings(t.Context(), callsetup.ClientSettings{AnswerMode: callsetup.AnswerManual}))
			during := s.Clients(alice)
			if c.Close(); len(during) != 1 || len(s.Clients(alice)) != 0 {
				t.Errorf("the server had the clients %q, and has %q", during, s.Clients(alice))
			}
		})
	}
}
