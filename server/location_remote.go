package server

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/internal/signalling/notice"
	"github.com/go-mcptt/mcptt/location"
)

// TS 24.379 has no way for one client to ask for another's location. Ours asks by HTTP, with its access token.
// A node of a cluster passes the question to the user's node in a MESSAGE, and has the report in the 200.

func (s *Server) serveLocating() {
	s.mux.HandleFunc("GET "+locating.Path+"{user}", s.serveLocate)
	fromNodes := route{method: callsetup.MethodMessage, senders: fromPeers, match: isLocateRequest, serve: s.locateForNode}
	s.routes = slices.Insert(s.routes, 0, fromNodes)
}

func (s *Server) serveLocate(w http.ResponseWriter, r *http.Request) {
	asker, _ := s.bearer(w, r, idms.Service)
	if asker == nil {
		return
	}
	if !asker.Rights.LocateUsers {
		http.Error(w, "the user may not locate others", http.StatusForbidden)
		return
	}
	user := r.PathValue("user")
	report, err := s.locateAnywhere(r.Context(), user)
	var body []byte
	if err == nil {
		s.log.Info("located", "user", user, "by", asker.ID)
		report.ID, report.User = "", user
		body, err = (&location.Info{Report: &report}).Marshal()
	}
	switch {
	case errors.Is(err, ErrNotFound):
		http.Error(w, "no such user of this system is logged in", http.StatusNotFound)
	case err != nil:
		http.Error(w, "the user's client has given no report", http.StatusGatewayTimeout)
	default:
		w.Header().Set("Content-Type", location.ContentType)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_, _ = w.Write(body) // the client has gone
	}
}

// locateAnywhere asks the user's clients here or, with none here, those of one other node.
func (s *Server) locateAnywhere(ctx context.Context, user string) (location.Report, error) {
	sighting, err := s.Locate(ctx, user)
	if !errors.Is(err, ErrNotFound) || s.node == nil {
		return sighting.Report, err
	}
	answer := make(chan *callsetup.Response, 1)
	err = s.change(func() error {
		for _, c := range s.clientsOf(user) {
			if p := s.node.serving(c); p != nil && s.binding(routing.Link(p.Name)) != nil {
				ask := location.SendRequest{To: location.Client{User: user}, Request: location.Request{ID: "0"}}
				req, err := locating.RequestMessage(s.cfg.PSI, ask)
				if err != nil {
					return err
				}
				req.URI = p.Participating
				s.send(s.binding(routing.Link(p.Name)), req, func(res *callsetup.Response) {
					if res.Final() {
						answer <- res
					}
				})
				return nil
			}
		}
		return ErrNotFound
	})
	if err != nil {
		return location.Report{}, err
	}
	res, err := await(ctx, s, answer)
	if err != nil {
		return location.Report{}, err
	}
	report, err := locating.ReadReport(res.Body)
	if err != nil {
		return location.Report{}, ErrNoReport
	}
	return *report, nil
}

func isLocateRequest(req *callsetup.Request) bool {
	if !locating.Is(req) {
		return false
	}
	_, err := locating.ReadCommands(req)
	return err == nil
}

// nodeLocateTime lets the answer reach the other node while its transaction lives.
const nodeLocateTime = 25 * time.Second

func (s *Server) locateForNode(in *incoming) {
	if p := s.peerRoutes().Peer(in.from.peer.cfg.Name); p == nil || !p.Trusted {
		in.refuse(403, callsetup.WarningNotAllowed)
		return
	}
	user := notice.Info(in.req).RequestURI
	s.work.workers.Go(func() {
		ctx, cancel := context.WithTimeout(context.Background(), nodeLocateTime)
		defer cancel()
		res := &callsetup.Response{Status: 480}
		if sighting, err := s.Locate(ctx, user); err == nil {
			if body, err := (&location.Info{Report: &sighting.Report}).Marshal(); err == nil {
				res.Status = 200
				res.Body.Add(location.ContentType, body)
			}
		}
		s.whileOpen(func() { in.Respond(res) })
	})
}
