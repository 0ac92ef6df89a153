package fuzzer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// logInUsers logs a server's first two users in, as a radio would, for their tokens and keys.
func (t *Target) logInUsers(ctx context.Context, s *target.Server, data bool) (err error) {
	if s.SIP == "" {
		return errors.New(`the target file must give the server's "sip", or a program that starts it`)
	}
	if t.SIP, err = resolve(ctx, s.SIP); err != nil {
		return err
	}
	t.Transport, t.Server, t.Home, t.Group = s.Transport, s.PSI, "sip:"+s.Domain, s.Group
	if data {
		t.DataServer = s.DataPSI
	}
	var cfg client.Config
	if t.Protected || s.Users[0].Token == "" || s.Users[1].Token == "" {
		if cfg, err = t.webConfig(ctx, s); err != nil {
			return err
		}
	}
	for i := range t.Users {
		if t.Users[i], err = t.logInToWeb(ctx, cfg, s.Users[i]); err != nil {
			return fmt.Errorf("%s: %w", s.Users[i].ID, err)
		}
	}
	return nil
}

// webConfig fetches the initial configuration, which says where the login and the KMS are.
func (t *Target) webConfig(ctx context.Context, s *target.Server) (cfg client.Config, err error) {
	base, err := url.Parse(s.HTTPS)
	if err != nil || s.HTTPS == "" {
		return cfg, errors.New(`the target file's section "server" must give "https", for the login and the keys`)
	}
	cfg = client.Config{TLS: &tls.Config{RootCAs: s.Trust}, Dial: t.webDialer(base.Hostname())}
	cfg.Identity = client.IdentityConfig{InitialConfigURL: s.HTTPS, AppID: s.App, RedirectURI: s.RedirectURI}
	if !strings.Contains(s.HTTPS, string(config.InitialConfigAUID)) {
		cfg.Identity.InitialConfigURL = strings.TrimRight(s.HTTPS, "/") + "/xcap-root/" + config.InitialConfigPath("default").String()
	}
	cfg.Documents.Initial, err = client.FetchInitialConfig(ctx, cfg)
	return cfg, err
}

func resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip4", host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.ParseAddrPort(net.JoinHostPort(found[0].Unmap().String(), port))
}

// webDialer keeps the login to the target too, wherever its configuration or its redirections point.
func (t *Target) webDialer(name string) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		if host, _, _ := net.SplitHostPort(address); !strings.EqualFold(host, name) {
			to, err := resolve(ctx, address)
			if err != nil {
				return nil, err
			}
			if !t.named(to.Addr()) {
				return nil, fmt.Errorf("the login leads to %s, %w", host, errStranger)
			}
			address = to.String()
		}
		return t.Network.Dial(ctx, network, address)
	}
}

func (t *Target) logInToWeb(ctx context.Context, cfg client.Config, a target.Account) (User, error) {
	// The same client ID in each run, so that runs do not use up the user's allowance of clients.
	id := sha256.Sum256([]byte(a.ID))
	u := User{ID: a.ID, DataID: a.DataID, PublicID: a.PublicID, ClientID: fmt.Sprintf("urn:uuid:f0220000-0000-4000-8000-%x", id[:6])}
	u.Credentials = registration.Credentials{PrivateID: a.PrivateID, Password: a.Password}
	if a.SIM != (target.SIM{}) {
		u.Credentials.SIM = &aka.SoftSIM{Keys: aka.NewKeys(a.SIM.K, a.SIM.OP)}
	}
	token := func(context.Context, string) (string, error) { return a.Token, nil }
	if a.Token == "" {
		cfg.Identity.Username, cfg.Identity.Password = a.Username, a.Password
		login, err := client.LogIn(ctx, cfg)
		if err != nil {
			return u, err
		}
		u.DataID, token = cmp.Or(login.DataUser, a.DataID), login.Token
	}
	u.Token = func(ctx context.Context) (string, error) { return token(ctx, "") }
	if !t.Protected {
		return u, nil
	}
	var err error
	cfg.User, cfg.Identity.Token = u.ID, token
	if u.Keys, err = client.FetchKeys(ctx, cfg); err != nil {
		return u, err
	}
	if t.DataServer != "" && !slices.ContainsFunc(u.Keys.KeySets, func(s *mikey.KeySet) bool { return s.URI == u.DataID }) {
		cfg.User = u.DataID
		more, err := client.FetchKeys(ctx, cfg)
		if err != nil {
			return u, err
		}
		u.Keys.KeySets = append(u.Keys.KeySets, more.KeySets...)
	}
	return u, nil
}
