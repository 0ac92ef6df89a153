// Package admin runs a server together with the HTTP routes that operate it: who is where, reloading,
// revoking, ending calls, backups, and setting users and groups. openapi.yaml describes the routes,
// and "mcptt admin" is their client. Each action is also a method of [server.Server].
package admin

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/go-mcptt/mcptt/server"
)

// Config is what a program adds to the routes. Those whose function is nil answer 501.
type Config struct {
	// Load reads the program's configuration again, for a reload.
	Load func() (Loaded, error)
	// Backup writes a consistent copy of what the program stores.
	Backup func(io.Writer) error
}

// Loaded is a configuration that has been read again, and is not in force yet.
type Loaded struct {
	Provisioning server.Provisioning
	// NeedRestart names the settings that have changed, and that the running server cannot take.
	NeedRestart []string
	// Commit, if set, runs once the provisioning is in force. It does what else
	// the program reloads, such as certificates, and says what that has changed.
	Commit func() (changes []string)
}

// A Service is a running server and its admin routes. Its methods are safe for concurrent use.
type Service struct {
	cfg    Config
	server *server.Server
	log    *slog.Logger
	mux    *http.ServeMux
	names  server.Config // only the domain and the server's own identities
	node   string        // its name in a cluster, if it is in one

	mu         turn // one change to the users and groups at a time
	store      server.Store
	configured server.Provisioning
	entries    entries
}

// A turn is a lock that is held while a store is waited for. A fake clock goes on while others wait for it, as not for a mutex.
type turn chan struct{}

func (t turn) Lock()   { t <- struct{}{} }
func (t turn) Unlock() { <-t }

// Start is [server.Start], with the users and groups added that the routes have put in the
// configuration's store. Close the server to end the service.
//
// In a cluster, the routes of each node show and act on all of it.
//
// The service owns the server's users, groups, accounts and subscribers: what a program sets
// on the server directly lasts only until the next reload, or the next change by a route.
func Start(ctx context.Context, serverCfg server.Config, cfg Config) (*Service, error) {
	s := &Service{
		cfg: cfg, log: cmp.Or(serverCfg.Logger, slog.New(slog.DiscardHandler)), mux: http.NewServeMux(), mu: make(turn, 1),
		names: server.Config{Domain: cmp.Or(serverCfg.Domain, "mcptt.example"), PSI: serverCfg.PSI, DataPSI: serverCfg.DataPSI},
		store: serverCfg.Store, configured: serverCfg.Provisioning(),
	}
	var shared *sharedStore
	var err error
	if c := serverCfg.Cluster; c != nil && c.Backend != nil {
		if shared, err = openShared(ctx, c); err != nil {
			return nil, fmt.Errorf("admin: %w", err)
		}
		s.store, s.node = shared, c.Node
	}
	err = s.loadEntries()
	if err != nil {
		return nil, err
	}
	all := s.entries.addTo(s.configured)
	serverCfg.Users, serverCfg.Groups, serverCfg.Identity.Accounts = all.Users, all.Groups, all.Accounts
	s.server, err = server.Start(ctx, serverCfg)
	if err != nil {
		return nil, err
	}
	s.dropTakenOver()
	for _, r := range s.routes() {
		s.Handle(r.pattern, r.handler)
	}
	if shared != nil {
		s.followEntries(shared)
		s.serveNodes()
	}
	return s, nil
}

// Server returns the server.
func (s *Service) Server() *server.Server { return s.server }

// Handle adds a route of your own, as [http.ServeMux.Handle] does.
func (s *Service) Handle(pattern string, handler http.Handler) { s.mux.Handle(pattern, handler) }

// Handler returns the routes, open to whoever reaches them. Serve it only on a socket that nobody else can open.
func (s *Service) Handler() http.Handler { return http.MaxBytesHandler(s.mux, maxBody) }

// HandlerWithTokens returns the routes for those who present one of the bearer tokens. tokens is
// called for each request and each event sent, so a token can be withdrawn. Serve it only over TLS.
func (s *Service) HandlerWithTokens(tokens func() []string) http.Handler {
	routes, refusals := s.Handler(), &rate.Sometimes{Interval: time.Second}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		sum := sha256.Sum256([]byte(strings.TrimSpace(given)))
		matches := func(token string) bool {
			want := sha256.Sum256([]byte(token))
			return token != "" && subtle.ConstantTimeCompare(sum[:], want[:]) == 1
		}
		allowed := func() bool { return strings.EqualFold(scheme, "Bearer") && slices.ContainsFunc(tokens(), matches) }
		if allowed() {
			routes.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), stillAllowed{}, allowed)))
			return
		}
		refusals.Do(func() { s.record(r, errNoToken) }) // a stranger must not fill the record
		w.Header().Set("WWW-Authenticate", "Bearer")
		writeError(w, errNoToken)
	})
}

// stillAllowed is the context key of a func() bool, for a response that lasts.
type stillAllowed struct{}

// Reloaded says what a reload, or a change to one user or group, has done.
type Reloaded struct {
	Changes     []string `json:"changes"`
	NeedRestart []string `json:"need_restart,omitzero"`
}

// Reload puts in force what [Config.Load] returns. If that has a mistake, nothing changes.
// The outcome is also logged, and is a [server.EventReload].
func (s *Service) Reload() (Reloaded, error) {
	if s.cfg.Load == nil {
		return Reloaded{}, errUnsupported
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	done, err := s.reload()
	ev := server.Event{Kind: server.EventReload, Changes: done.Changes}
	for _, change := range done.Changes {
		s.log.Info("reload", "change", change)
	}
	for _, setting := range done.NeedRestart {
		s.log.Warn("a changed setting needs a restart", "setting", setting)
	}
	if err != nil {
		ev.Cause = err.Error()
		s.log.Error("the reload fails", "changes", len(done.Changes), "error", err)
	} else {
		s.log.Info("reloaded", "changes", len(done.Changes))
	}
	s.server.Publish(ev)
	return done, err
}

func (s *Service) reload() (Reloaded, error) {
	loaded, err := s.cfg.Load()
	if err != nil {
		return Reloaded{}, statusError{http.StatusUnprocessableEntity, err}
	}
	done, inForce, err := s.provision(s.entries.addTo(loaded.Provisioning))
	if !inForce {
		return done, err
	}
	s.configured, done.NeedRestart = loaded.Provisioning, loaded.NeedRestart
	done.Changes = append(done.Changes, s.dropTakenOver()...)
	if loaded.Commit != nil {
		done.Changes = append(done.Changes, loaded.Commit()...)
	}
	return done, err
}

// provision can fail with the change in force, if the store has failed.
func (s *Service) provision(p server.Provisioning) (done Reloaded, inForce bool, err error) {
	changes, err := s.server.Reload(p)
	if err != nil && len(changes) == 0 {
		return done, false, statusError{http.StatusUnprocessableEntity, err}
	}
	done.Changes = []string{}
	for _, c := range changes {
		done.Changes = append(done.Changes, c.String())
	}
	return done, true, err
}
