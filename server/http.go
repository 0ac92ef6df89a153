package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/go-mcptt/mcptt/internal/admit"
)

// Bounds of the HTTP side.
const (
	maxHTTPBody        = 8 << 20
	maxHTTPConnections = 10000
)

type webState struct {
	baseURL  string
	listener net.Listener
	server   *http.Server
	running  sync.WaitGroup // the accept loop and each connection
	unused   admit.Unused
}

// Handler returns the HTTP side of the server: login, keys and documents. It expects
// to be mounted at the root of [Config.BaseURL].
func (s *Server) Handler() http.Handler { return s.limitHTTP(http.MaxBytesHandler(s.mux, maxHTTPBody)) }

// HandleHTTP adds a route of your own to [Server.Handler], as [http.ServeMux.Handle] does.
func (s *Server) HandleHTTP(pattern string, handler http.Handler) { s.mux.Handle(pattern, handler) }

// BaseURL returns how clients reach [Server.Handler], without a final slash. It is
// empty if the configuration has neither HTTPAddress nor BaseURL.
func (s *Server) BaseURL() string { return s.web.baseURL }

func (s *Server) listenHTTP(ctx context.Context) error {
	w := &s.web
	w.baseURL = strings.TrimRight(s.cfg.BaseURL, "/")
	if s.cfg.HTTPAddress == "" {
		return nil
	}
	l, err := s.cfg.Listen(ctx, "tcp", s.cfg.HTTPAddress)
	if err != nil {
		return fmt.Errorf("HTTP: %w", err)
	}
	scheme, host := "http://", l.Addr().String()
	w.listener = netutil.LimitListener(l, maxHTTPConnections)
	if s.cfg.TLS != nil {
		scheme, w.listener = "https://", tls.NewListener(w.listener, s.linkTLS(s.cfg.TLS))
	}
	if addr, err := netip.ParseAddrPort(host); err == nil && (addr.Addr().IsUnspecified() || s.cfg.PublicAddress.IsValid()) {
		host = netip.AddrPortFrom(s.SIPAddr().Addr(), addr.Port()).String()
	}
	if w.baseURL == "" {
		w.baseURL = scheme + host
	}
	return nil
}

func (s *Server) serveHTTP(context.Context) error {
	w := &s.web
	if w.listener == nil {
		return nil
	}
	w.server = &http.Server{
		Handler: s.Handler(), ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
		ConnContext: s.receiveHTTP,
		ConnState: func(conn net.Conn, state http.ConnState) {
			w.unused.Follow(conn, state)
			switch state {
			case http.StateNew:
				w.running.Add(1)
			case http.StateClosed, http.StateHijacked:
				s.limits.httpLobby.Leave(conn)
				w.running.Done()
			}
		},
	}
	w.running.Go(func() { _ = w.server.Serve(w.listener) }) // it ends only by stopHTTP
	return nil
}

func (s *Server) stopHTTP(ctx context.Context) {
	switch w := &s.web; {
	case w.server != nil:
		w.unused.Close()
		if w.server.Shutdown(ctx) != nil {
			w.server.Close()
		}
		w.running.Wait()
	case w.listener != nil:
		w.listener.Close()
	}
}
