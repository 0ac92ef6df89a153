package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/go-mcptt/mcptt/internal/admit"
	"github.com/go-mcptt/mcptt/server/admin"
)

const maxAdminConnections = 256

// adminDoors are the ways to the admin routes. Each listener may be nil.
type adminDoors struct {
	socket, secure net.Listener
	servers        []*http.Server
	unused         admit.Unused
}

// listenForAdmins does without the socket where the file system has none: calls matter more.
func (s *serving) listenForAdmins(ctx context.Context, log *slog.Logger) (*adminDoors, error) {
	d := new(adminDoors)
	if s.file.Admin != "" {
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", s.file.Admin)
		if err != nil {
			return nil, fmt.Errorf("admin: %w", err)
		}
		d.secure = tls.NewListener(netutil.LimitListener(l, maxAdminConnections), s.credentials.tlsConfig())
	}
	socket, err := s.folder.Listen()
	if err != nil {
		log.Error(`there is no socket for "mcptt admin"`, "error", err)
	}
	d.socket = socket
	return d, nil
}

func (d *adminDoors) serve(service *admin.Service, tokens func() []string, log *slog.Logger) {
	open := func(l net.Listener, routes http.Handler) {
		if l == nil {
			return
		}
		web := &http.Server{
			Handler: routes, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
			ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 10 * time.Minute, IdleTimeout: 10 * time.Second,
			ConnState: d.unused.Follow,
		}
		d.servers = append(d.servers, web)
		go func() { _ = web.Serve(l) }() // it ends only by close
	}
	open(d.socket, service.Handler())
	open(d.secure, service.HandlerWithTokens(tokens))
}

// close lets the requests in hand finish, as they do at once when the server has stopped.
func (d *adminDoors) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	d.unused.Close()
	for _, web := range d.servers {
		if web.Shutdown(ctx) != nil {
			web.Close()
		}
	}
	for _, l := range []net.Listener{d.socket, d.secure} {
		if l != nil {
			l.Close()
		}
	}
}
