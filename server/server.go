package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// Errors to match with [errors.Is].
var (
	ErrClosed   = errors.New("server: closed")
	ErrNotFound = errors.New("server: not found")
)

// closeGrace is how long Close waits for clients to answer their BYE.
const closeGrace = 2 * time.Second

// A Server is a running server. Its methods are safe for concurrent use.
type Server struct {
	systemUDP bool // the application has no ListenPacket of its own

	cfg      Config
	log      *slog.Logger
	ua       *sipua.UA
	mux      *http.ServeMux
	web      webState
	counters counters
	limits   limits
	work     workState
	media    mediaPlane
	stream   eventStream

	revocations revocations
	partners    partnerState
	node        *node // nil outside a cluster

	stopOnce sync.Once
	stopErr  error

	// loop is the lock that guards all signalling state, which is everything below. The media plane
	// never takes it.
	loop   driver.Loop
	closed bool
	dir    *directory.Directory
	stored map[string][]byte // the store's records, until the start is over
	routes []route
	on     hooks
	lanes  map[lane][]waitingRequest

	provisioned provisioned
	calls       callState
	emergencies emergencyStore
	identity    identityState
	presence    presenceState
	location    locationState
	mbms        mbmsState
	documents   documentsState
}

// hooks let the functions of a server follow each other. They run under the lock.
type hooks struct {
	clientUp, clientDown      hook[*binding]
	affiliated, deaffiliated  hook[affiliation]
	userChanged, groupChanged hook[string] // by ID, after the directory has changed or lost the entry
	aliasesChanged            hook[string] // by user
	groupStatus               hook[controlling.GroupStatus]
	// linkUp and linkDown take turns for each peer, starting with linkUp. After linkDown its subscriptions end,
	// and its calls too if it has restarted or its link is replaced.
	linkUp, linkDown hook[*peer]
	linkJoined       hook[*peer] // the peer's first OPTIONS has come, on a link that was up at our end already
	// peerChanged follows the routes' having gained, changed or lost a peer.
	peerChanged hook[*peer]
	// stopping is the time to send last messages. stopped runs without the lock, once
	// nothing else does.
	stopping, stopped hook[*Server]
}

type affiliation struct {
	client directory.Client
	group  string
}

type hook[T any] []func(T)

func (h *hook[T]) add(f func(T)) { *h = append(*h, f) }

func (h hook[T]) fire(value T) {
	for _, f := range h {
		f(value)
	}
}

// Start opens a server's sockets and returns once it serves. ctx bounds only that.
func Start(ctx context.Context, cfg Config) (*Server, error) {
	systemUDP := cfg.ListenPacket == nil
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	s := &Server{log: cfg.Logger, mux: http.NewServeMux(), lanes: map[lane][]waitingRequest{}, systemUDP: systemUDP}
	s.partners.configured = cfg.Partners
	s.dir, err = directory.NewWithForeign(cfg.Users, cfg.Groups, s.partners.isForeign)
	if err != nil {
		return nil, fmt.Errorf("server: %w", err)
	}
	given := provisioned{groups: map[string]bool{}, subscribers: subscribersByID(cfg.Identity.Subscribers)}
	for _, g := range cfg.Groups {
		given.groups[g.ID] = true
	}
	cfg.Users, cfg.Groups, cfg.Partners = nil, nil, nil
	s.cfg, s.provisioned = cfg, given
	s.limits.init(cfg.Rates)
	s.startWork()
	s.countClients()
	s.publishHooks()
	s.Publish(Event{Kind: EventStarted})
	// Early requests wait on the lock until every function is ready.
	s.do(func() {
		for _, start := range []func(context.Context) error{
			s.openCluster, s.startSIP, s.startPartners, s.listenHTTP, s.startIdentity, s.startPresence, s.startCalls,
			s.startData, s.startLocation, s.startMBMS, s.startDocuments, s.restoreEmergencies, s.startRevocations,
			s.startLinks, s.startNode, s.serveHTTP,
		} {
			if err = start(ctx); err != nil {
				s.markClosed()
				return
			}
		}
		s.stored = nil
	})
	if err == nil {
		err = s.joinCluster(ctx)
	}
	if err != nil {
		s.do(s.markClosed)
		s.stop(ctx)
		return nil, fmt.Errorf("server: %w", err)
	}
	s.log.Info("serving", "sip", s.SIPAddr(), "http", s.BaseURL())
	return s, nil
}

// SIPAddr returns where clients reach the server by UDP and TCP.
func (s *Server) SIPAddr() netip.AddrPort { return s.ua.Addr() }

// SIPTLSAddr returns where clients reach the server by TLS, or the zero address.
func (s *Server) SIPTLSAddr() netip.AddrPort {
	if s.node != nil && s.cfg.SIPTLSAddress == "" { // that one is only for nodes
		return netip.AddrPort{}
	}
	return s.ua.TLSAddr()
}

// PSI returns the public service identity that MCPTT clients address.
func (s *Server) PSI() string { return s.cfg.PSI }

// DataPSI returns the public service identity that MCData clients address.
func (s *Server) DataPSI() string { return s.cfg.DataPSI }

// Shutdown ends every call and session, waits until the clients have answered or
// ctx ends, and then closes everything. It returns ctx's error if some did not answer.
// No goroutine of the server runs afterwards.
func (s *Server) Shutdown(ctx context.Context) error {
	s.stopOnce.Do(func() {
		s.do(func() { s.on.stopping.fire(s) })
		s.stopErr = s.ua.Drain(ctx)
		s.do(s.markClosed)
		s.stop(ctx)
	})
	return s.stopErr
}

// Close is Shutdown with two seconds for clients to answer. Those that do not are no error.
func (s *Server) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return nil
}

func (s *Server) stop(ctx context.Context) {
	s.stopHTTP(ctx)
	if s.ua != nil {
		s.ua.Close()
	}
	s.do(s.media.closeAll)
	s.media.readers.Wait()
	s.stopWork()
	s.on.stopped.fire(s)
	if s.node != nil {
		s.node.leave()
	}
	s.stream.close()
}
