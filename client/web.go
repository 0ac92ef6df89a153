package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/idms"
)

const (
	httpTimeout     = 30 * time.Second
	maxHTTPResponse = 32 << 20
)

// An HTTPError is a response with a status that was not wanted. From the GMS, 412 says
// that the document has changed since it was read, or that one to be created exists.
type HTTPError struct {
	Status   int
	Text     string               // the server's explanation, if it gave one
	Conflict *config.XCAPConflict // the cause of a 409 from the CMS or GMS
	Proxy    string               // the HTTP proxy that the request went through, if any: the status may be its own
}

func (e *HTTPError) Error() string {
	text := fmt.Sprintf("HTTP %d %s", e.Status, http.StatusText(e.Status))
	if e.Proxy != "" {
		text += " through the HTTP proxy " + e.Proxy
	}
	if e.Text != "" {
		text += fmt.Sprintf(": %q", e.Text)
	}
	return text
}

// A webResponse has been read whole.
type webResponse struct {
	status int
	header http.Header
	body   []byte
	proxy  string // that it came through
}

// err is nil for a 2xx.
func (r *webResponse) err() error {
	if r.status/100 == 2 {
		return nil
	}
	e := &HTTPError{Status: r.status, Proxy: r.proxy}
	if strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") {
		e.Text = strings.TrimSpace(string(r.body[:min(len(r.body), 200)]))
	}
	return e
}

// A webRoute sends HTTP straight to each server or, with a proxy, through a TLS tunnel that
// ends there (TS 24.482 A.2.1.2). The proxy's name is then the one that is verified.
type webRoute struct {
	*http.Transport
	proxy      string
	allowPlain bool
	origins    *origins
}

func proxyURL(proxy string) string {
	if proxy != "" && !strings.Contains(proxy, "://") {
		return "https://" + proxy
	}
	return proxy
}

// newWebRoute takes a configuration with its defaults. Without reuse it leaves nothing to close.
func newWebRoute(cfg *Config, proxy string, reuse bool) *webRoute {
	return &webRoute{proxy: proxyURL(proxy), allowPlain: cfg.Identity.AllowPlainHTTP, origins: cfg.origins, Transport: &http.Transport{
		DialContext: dialAfresh(cfg.Dial), TLSClientConfig: cfg.TLS.Clone(), TLSHandshakeTimeout: httpTimeout,
		DisableKeepAlives: !reuse, IdleConnTimeout: 10 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}}
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// dialAfresh starts again rather than wait out TCP's ever longer gaps between attempts: after an
// outage a new token may be all that an emergency waits for.
func dialAfresh(dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		for _, limit := range []time.Duration{2 * time.Second, 3 * time.Second, 5 * time.Second} {
			attempt, cancel := context.WithTimeout(ctx, limit)
			conn, err = dial(attempt, network, address)
			cancel()
			if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() || ctx.Err() != nil {
				break
			}
		}
		return conn, err
	}
}

func (w *webRoute) RoundTrip(req *http.Request) (*http.Response, error) {
	out, to := req, w.origins.inUse(req.URL)
	if to != req.URL {
		out = req.Clone(req.Context())
		out.URL, out.Host = to, to.Host
	}
	relayed := w.relays(req.URL.String())
	if w.proxy != "" {
		proxy, err := url.Parse(w.proxy)
		if err != nil {
			return nil, fmt.Errorf("the HTTP proxy: %w", err)
		}
		if relayed {
			proxy = w.origins.inUse(proxy)
			out = req.Clone(req.Context())
			out.Host = to.Host
			absolute := to.Scheme + "://" + to.Host + to.EscapedPath()
			out.URL = &url.URL{Scheme: proxy.Scheme, Host: proxy.Host, Opaque: absolute, RawQuery: to.RawQuery}
		}
	}
	if err := w.check(out.URL); err != nil {
		return nil, err
	}
	res, err := w.Transport.RoundTrip(out)
	if err == nil {
		res.Request, res.Body = req, http.MaxBytesReader(nil, res.Body, maxHTTPResponse)
	} else if relayed {
		err = fmt.Errorf("the HTTP proxy %s: %w", w.proxy, err)
	}
	return res, err
}

// relays reports whether a request goes through a proxy that is not itself the server.
func (w *webRoute) relays(address string) bool {
	proxy, proxyErr := url.Parse(w.proxy)
	to, err := url.Parse(address)
	return w.proxy != "" && proxyErr == nil && err == nil && (proxy.Host != to.Host || proxy.Scheme != to.Scheme)
}

func (w *webRoute) check(u *url.URL) error {
	if w.allowPlain || idms.Private(u) {
		return nil
	}
	return fmt.Errorf("%s://%s is not https, and Identity.AllowPlainHTTP is not set", u.Scheme, u.Host)
}

// client follows no redirects, which would take a token or a password to another server.
func (w *webRoute) client() *http.Client {
	return &http.Client{
		Transport: w, Timeout: httpTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func roundTrip(ctx context.Context, client *http.Client, method, address string, header http.Header, body []byte) (*webResponse, error) {
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	maps.Copy(req.Header, header)
	res, err := client.Do(req)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err // the caller names the server, without the query
	} else if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	data, err := io.ReadAll(res.Body)
	return &webResponse{status: res.StatusCode, header: res.Header, body: data}, err
}

type tokenSource func(ctx context.Context, refused string) (string, error)

// authorised sends a request with an access token, and once more with a new one after a 401.
func (w *webRoute) authorised(
	ctx context.Context, tokens tokenSource, method, address string, header http.Header, body []byte,
) (*webResponse, error) {
	withToken := http.Header{}
	maps.Copy(withToken, header)
	for refused := ""; ; {
		token, err := tokens(ctx, refused)
		if err != nil {
			return nil, err
		}
		withToken.Set("Authorization", "Bearer "+token)
		res, err := roundTrip(ctx, w.client(), method, address, withToken, body)
		if err == nil && w.relays(address) {
			res.proxy = w.proxy
		}
		if err != nil || res.status != http.StatusUnauthorized || refused != "" || token == "" {
			return res, err
		}
		refused = token
	}
}

// fetch sends a request to the CMS or GMS. It takes the lock, and works once Start has logged in.
func (c *Client) fetch(ctx context.Context, method, address string, header http.Header, body []byte) (*webResponse, error) {
	web := read(c, func() *webRoute { return c.identity.web })
	if web == nil {
		return nil, ErrNotReady
	}
	return web.authorised(ctx, c.accessToken, method, address, header, body)
}

// FetchInitialConfig gets the UE initial configuration at cfg.Identity.InitialConfigURL or, if
// that fails or is slow, at one of OtherInitialConfigURLs.
func FetchInitialConfig(ctx context.Context, cfg Config) (*config.InitialConfig, error) {
	first, err := firstToAnswer(ctx, cfg, append([]string{cfg.Identity.InitialConfigURL}, cfg.Identity.OtherInitialConfigURLs...), nil)
	return first.initial, err
}

// fetchInitialConfig asks one node. vet may be nil.
func fetchInitialConfig(ctx context.Context, cfg Config, address string, vet vetting) (*config.InitialConfig, error) {
	cfg.origins = nil // that very node is meant
	cfg.fillDefaults()
	client := newWebRoute(&cfg, "", false).client()
	defer client.CloseIdleConnections() // and give up a dial that hangs
	client.CheckRedirect = nil          // the request holds no secret
	res, err := roundTrip(ctx, client, http.MethodGet, address, http.Header{"Accept": {config.InitialConfigContentType}}, nil)
	if err == nil {
		err = res.err()
	}
	var initial *config.InitialConfig
	if err == nil {
		initial, err = config.ParseInitialConfig(res.body)
	}
	if err == nil && vet != nil {
		err = vet(initial)
	}
	return initial, stepError(StepInitialConfig, address, err)
}

// initial never returns nil.
func (d Documents) initial() *config.InitialConfig { return cmp.Or(d.Initial, &config.InitialConfig{}) }

// stepError keeps the step of an error that has one.
func stepError(step Step, server string, err error) error {
	if _, named := errors.AsType[*StepError](err); named || err == nil {
		return err
	}
	return &StepError{step, server, err}
}
