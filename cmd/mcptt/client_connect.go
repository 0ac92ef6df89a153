package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/explain"
)

// belowBase returns where "mcptt serve" has its initial configuration.
func belowBase(base string) string {
	return strings.TrimRight(base, "/") + "/xcap-root/" + config.InitialConfigPath("default").String()
}

// initialConfigURL reads a --server.
func initialConfigURL(server string) (*url.URL, error) {
	address := server
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" {
		return nil, usageError(fmt.Sprintf("--server: want a URL such as https://127.0.0.1:8443, not %q", server))
	}
	if strings.Trim(u.Path, "/") == "" {
		return url.Parse(belowBase(address))
	}
	return u, nil
}

func isSIPURI(text string) bool {
	return strings.HasPrefix(text, "sip:") || strings.HasPrefix(text, "sips:")
}

// aim takes the flags that say what another project's server may not.
func (t *tuning) aim(cfg *client.Config) error {
	cfg.Proxy, cfg.Server = t.proxy, t.psi
	if t.proxy != "" {
		if _, err := sipua.FlowTo(t.proxy); err != nil {
			return usageError("--proxy: want HOST:PORT or a SIP URI: " + err.Error())
		}
	}
	if t.psi != "" && !isSIPURI(t.psi) {
		return usageError(fmt.Sprintf("--psi: want a SIP URI such as sip:mcptt@example.org, not %q", t.psi))
	}
	if isSIPURI(t.user) { // for a token that names no user
		cfg.User = t.user
	}
	if t.tokenFile == "" {
		return nil
	}
	cfg.Identity.Token = func(context.Context, string) (string, error) { return readToken(t.tokenFile) }
	_, err := readToken(t.tokenFile)
	return err
}

const maxTokenFile = 64 << 10

// readToken runs at each use, so that another program can renew the token.
func readToken(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxTokenFile+1))
	if len(data) > maxTokenFile {
		return "", fmt.Errorf("--token-file: %s has more than %d octets", path, maxTokenFile)
	} else if err == nil {
		data, _, err = textio.Decode(data)
	}
	if err != nil {
		return "", fmt.Errorf("--token-file: %w", err)
	}
	words := strings.Fields(string(data))
	if len(words) == 2 && strings.EqualFold(words[0], "Bearer") {
		words = words[1:]
	}
	if len(words) != 1 || strings.HasPrefix(words[0], "{") {
		return "", fmt.Errorf("--token-file: %s must hold an access token and nothing else", path)
	}
	return words[0], nil
}

// fetchInitialConfig takes the URL as given. Failing that, its path may be that of a server's base URL.
func fetchInitialConfig(ctx context.Context, cfg client.Config) (*config.InitialConfig, error) {
	initial, err := client.FetchInitialConfig(ctx, cfg)
	if address := cfg.Identity.InitialConfigURL; err != nil && !strings.Contains(address, string(config.InitialConfigAUID)) &&
		!strings.HasSuffix(address, ".xml") && !strings.Contains(address, "?") {
		cfg.Identity.InitialConfigURL = belowBase(address)
		if below, belowErr := client.FetchInitialConfig(ctx, cfg); belowErr == nil {
			return below, nil
		}
	}
	return initial, err
}

// connect names the flag that supplies what the initial configuration lacks.
func (t *tuning) connect(ctx context.Context, cfg client.Config, warnings *tolerance) (*client.Client, error) {
	if len(t.servers) == 0 {
		return startAlone(ctx, cfg, warnings)
	}
	patient := ctx
	if hasRadioFile(cfg) {
		var cancel context.CancelFunc
		patient, cancel = context.WithTimeout(ctx, directPatience)
		defer cancel()
	}
	initial, err := fetchInitialConfig(patient, cfg)
	switch {
	case err != nil && hasRadioFile(cfg) && ctx.Err() == nil:
		cfg.Logger = slog.New(warnings)
		return client.Connect(patient, cfg) // which starts from the file
	case err != nil:
		return nil, err
	case cfg.Proxy == "" && initial.SIPProxy == "":
		return nil, errors.New("the initial configuration does not say where to send SIP: give --proxy")
	case cfg.Server == "" && cmp.Or(initial.MCPTT, new(config.ServiceAddress)).URI == "":
		return nil, errors.New("the initial configuration does not name the MCPTT server: give --psi")
	}
	// A system that turns both protections off gives out no keys.
	keyless := !*cmp.Or(initial.Integrity, new(true)) && !*cmp.Or(initial.Confidentiality, new(true))
	cfg.Documents.Initial, cfg.DocumentServers.ClearUnlessStated, cfg.Logger = initial, keyless, slog.New(warnings)
	connected, err := client.Connect(ctx, cfg)
	if step, ok := errors.AsType[*client.StepError](err); ok && step.Step == client.StepLogin && t.tokenFile != "" && cfg.User == "" {
		err = fmt.Errorf("%w\ngive the user's MCPTT ID, such as sip:alice@example.org, with --user", err)
	}
	return connected, err
}

// A tolerance is a log that shows only the server's faults that the client works around, and the
// requests that the client refuses, whose rate it limits. The radio tells of all else in its own words.
type tolerance struct {
	mu  sync.Mutex
	say func(line string)
}

func (t *tolerance) sayBy(say func(string)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.say = say
}

func (*tolerance) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelInfo }
func (t *tolerance) WithAttrs([]slog.Attr) slog.Handler             { return t }
func (t *tolerance) WithGroup(string) slog.Handler                  { return t }

func (t *tolerance) Handle(_ context.Context, r slog.Record) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	values := map[string]string{}
	for a := range r.Attrs {
		values[a.Key] = a.Value.String()
	}
	var line string
	switch {
	case values["fault"] != "":
		line = values["fault"]
	case r.Message == "refused":
		line = fmt.Sprintf("this radio refused %s from %s with %s: %s", values["method"], values["source"], values["status"], values["cause"])
	case r.Message == "dropped":
		line = fmt.Sprintf("this radio dropped %s from %s: %s", values["method"], values["source"], values["cause"])
	case strings.Contains(r.Message, "off-network"), r.Message == "documents and keys are not kept":
		line = r.Message + ": " + values["error"]
	case values["omitted"] != "":
		line = fmt.Sprintf("this radio refused %s more requests in %s", values["omitted"], values["period"])
	default:
		return nil
	}
	t.say("warning: " + explain.Printable(line))
	return nil
}
