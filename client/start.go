package client

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/registration"
)

// Connect returns a client that is ready: it fetches the initial configuration, and then
// does what [New] and [Client.Start] do. ctx bounds only the start. The error of a step
// is a [*StepError].
//
// A client with a [DirectConfig.File] from an earlier run waits 10 s at most for a server. It then starts from the file,
// is [Client.OffNetwork], and goes on looking for a server by itself.
func Connect(ctx context.Context, cfg Config) (*Client, error) {
	kept, err := cfg.loadFile()
	switch {
	case err != nil:
		return nil, fmt.Errorf("client: %w", err)
	case kept != nil:
		return connectOrRestore(ctx, cfg, kept)
	}
	return connectToNodes(ctx, cfg)
}

func connectToNodes(ctx context.Context, cfg Config) (*Client, error) {
	urls := cfg.Identity.nodeURLs()
	for tries := len(urls); ; tries-- {
		if cfg.Documents.Initial == nil && len(urls) > 0 {
			first, err := firstToAnswer(ctx, cfg, urls, nil)
			if err != nil {
				return nil, err
			}
			cfg.Documents.Initial, urls = first.initial, startingAt(urls, first.node)
			cfg.Identity.InitialConfigURL, cfg.Identity.OtherInitialConfigURLs = urls[0], urls[1:]
		}
		c, err := connect(ctx, cfg)
		if err == nil || tries <= 1 || ctx.Err() != nil || !anotherNodeMayDo(err) {
			return c, err
		}
		cfg.Documents.Initial, urls = nil, startingAt(urls, 1)
	}
}

func connect(ctx context.Context, cfg Config) (*Client, error) {
	if cfg.Proxy == "" {
		cfg.Proxy, cfg.followsNodes = cfg.Documents.initial().SIPProxy, true
	}
	if cfg.Proxy == "" {
		return nil, stepError(StepRegistration, "", errors.New("neither Config.Proxy nor the initial configuration says where to send SIP"))
	}
	c, err := New(ctx, cfg)
	if err != nil {
		return nil, stepError(StepRegistration, cfg.Proxy, err)
	}
	if err := c.Start(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Start logs in, fetches keys, registers, has the user authorised, and fetches the
// documents. If a step fails it returns a [*StepError], and may be called again. Once it
// has succeeded the client heals by itself, and tells of that by [Status] events.
func (c *Client) Start(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	cfg := c.cfg
	err := c.act(func() error {
		if state := c.identity.status.State; state != Offline {
			return fmt.Errorf("client: already %v", state)
		}
		if cfg.Proxy == "" {
			return errors.New("client: there is no Config.Proxy to start with")
		}
		cfg.Documents, cfg.User = c.docs, c.user
		c.setStatus(Status{State: Starting})
		return nil
	})
	if err != nil {
		return err
	}
	for _, step := range []func(context.Context, *Config) error{c.logIn, c.getKeys, c.register, c.prepare} {
		if err = step(ctx, &cfg); err != nil {
			break
		}
	}
	c.do(func() {
		id := &c.identity
		switch {
		case err != nil || c.closing:
			err = cmp.Or(err, ErrClosed)
			c.tellRegistration(registration.Stop{})
			id.keyAlarm.stop()
			c.setStatus(Status{Err: err})
		case id.machine.State() == registration.Ready:
			c.setStatus(Status{State: Ready})
		default:
			c.setStatus(Status{State: Healing, Err: id.lastFailure})
		}
	})
	return err
}

// Status returns the client's state.
func (c *Client) Status() Status { return read(c, func() Status { return c.identity.status }) }

func (c *Client) setStatus(s Status) {
	c.followStatus(s.State)
	c.identity.status = s
	if !c.closing {
		c.emit(s)
	}
}

func (cfg *Config) dataServer() string {
	if cfg.Identity.NoData {
		return ""
	} else if data := cfg.Documents.initial().MCData; data != nil {
		return cmp.Or(cfg.Identity.DataServer, data.URI)
	}
	return cfg.Identity.DataServer
}

// logIn fills in the token source and the user's IDs.
func (c *Client) logIn(ctx context.Context, cfg *Config) error {
	var ids serviceIDs
	var login *Login
	server := ""
	if cfg.Identity.Token == nil {
		var err error
		login, err = LogIn(ctx, *cfg)
		if err != nil {
			return err
		}
		cfg.Identity.Token, ids, server = login.Token, serviceIDs{login.User, login.DataUser}, login.oauth.Endpoint.TokenURL
	}
	if ids.User == "" {
		token, err := cfg.Identity.Token(ctx, "")
		if err != nil {
			return stepError(StepLogin, server, err)
		}
		ids = peekIDs(token)
	}
	cfg.User, cfg.Identity.DataUser = cmp.Or(ids.User, cfg.User), cmp.Or(cfg.Identity.DataUser, ids.DataUser)
	if cfg.User == "" {
		return stepError(StepLogin, server, errors.New("no token has an mcptt_id, and Config.User is empty"))
	}
	return stepError(StepLogin, server, c.act(func() error {
		id := &c.identity
		if id.web == nil {
			id.web = newWebRoute(cfg, cfg.Documents.initial().HTTPProxy, true)
		}
		id.tokens, id.login = cfg.Identity.Token, login
		c.renewToken()
		c.direct.dataUser = cmp.Or(cfg.Identity.DataUser, c.direct.dataUser)
		return c.setUser(cfg.User)
	}))
}

// peekIDs reads an access token if it is a JWT. It is for the servers to verify.
func peekIDs(token string) (ids serviceIDs) {
	if parts := strings.Split(token, "."); len(parts) == 3 {
		payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
		_ = json.Unmarshal(payload, &ids) // an opaque token says nothing
	}
	return ids
}

// accessToken is the client's token source. It takes the lock.
func (c *Client) accessToken(ctx context.Context, refused string) (string, error) {
	tokens := read(c, func() tokenSource { return c.identity.tokens })
	if tokens == nil {
		return "", ErrNotReady
	}
	token, err := tokens(ctx, refused)
	return token, stepError(StepLogin, "", err)
}

// renewToken refreshes the token whenever it is about to expire. A server that runs the
// login itself then keeps the client in service without asking it to authorise again.
func (c *Client) renewToken() {
	id := &c.identity
	login := id.login
	if login == nil {
		return
	}
	c.spawn(func(ctx context.Context) {
		next := login.renewAhead(ctx)
		c.whileOpen(func() { id.tokenAlarm.set(next, !next.IsZero()) })
	})
}

// getKeys does without a KMS only if no initial configuration asks for protection.
func (c *Client) getKeys(ctx context.Context, cfg *Config) error {
	var fetcher *keyFetcher
	c.do(func() {
		fetcher = newKeyFetcher(cfg, c.identity.web, c.accessToken)
		supplied := c.keys.ring != nil && c.keys.ring != c.direct.file.ring && c.identity.kms == nil
		if supplied || !fetcher.configured() && (c.docs.Initial == nil || !c.wantsProtection()) {
			fetcher = nil
		}
		c.identity.kms = fetcher
	})
	if fetcher == nil {
		return nil
	}
	return c.refreshKeys(ctx, fetcher)
}

// prepare waits for what the other features need before the client counts as ready.
func (c *Client) prepare(ctx context.Context, _ *Config) error {
	for _, wait := range c.hooks.prepared {
		if err := wait(ctx); err != nil {
			return stepError(StepDocuments, "", err)
		}
	}
	c.awaitPeerKMSs(ctx)
	return nil
}
