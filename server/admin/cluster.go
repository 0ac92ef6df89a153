package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/server"
)

const (
	// missingHeader lists the nodes that an answer leaves out, as they have not answered.
	missingHeader = "Mcptt-Missing-Nodes"
	// nodePatience bounds what one node asks of another, but for a drain and the events.
	nodePatience = time.Minute
)

// fromNode is the context key of a request that another node has passed on. Each node then speaks for itself alone.
type fromNode struct{}

func (s *Service) serveNodes() {
	routes := s.Handler()
	s.server.ServeNodes(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Time{}) // a drain takes its time
		routes.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), fromNode{}, true)))
	}))
}

// others returns the names of the nodes to which a request is passed on.
func (s *Service) others(r *http.Request) (names []string) {
	if r.Context().Value(fromNode{}) != nil {
		return nil
	}
	for _, n := range s.server.Nodes() {
		if !n.Self {
			names = append(names, n.Name)
		}
	}
	return names
}

// open passes a request on to a node, and returns the body of a success.
func (s *Service) open(ctx context.Context, node, method, path string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, path, nil)
	if err != nil {
		return nil, err
	}
	res, err := s.server.AskNode(node, req)
	switch {
	case errors.Is(err, server.ErrNotFound):
		return nil, err
	case err != nil:
		return nil, refusal(http.StatusBadGateway, "node %s does not answer: %w", node, err)
	case res.StatusCode == http.StatusOK:
		return res.Body, nil
	}
	defer res.Body.Close()
	var problem Problem
	if json.NewDecoder(io.LimitReader(res.Body, maxBody)).Decode(&problem) != nil { // its routes are not up yet
		return nil, refusal(http.StatusBadGateway, "node %s answers %s", node, res.Status)
	}
	return nil, refusal(res.StatusCode, "node %s: %s", node, problem.Error)
}

func ask[T any](ctx context.Context, s *Service, node, method, path string) (answer T, err error) {
	body, err := s.open(ctx, node, method, path)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(&answer); err != nil {
		return answer, refusal(http.StatusBadGateway, "node %s has broken its answer off: %w", node, err)
	}
	return answer, nil
}

type reply[T any] struct {
	node   string
	answer T
	err    error
}

// askOthers makes the same request of all the other nodes at once.
func askOthers[T any](s *Service, r *http.Request, path string) []reply[T] {
	ctx, cancel := context.WithTimeout(r.Context(), nodePatience)
	defer cancel()
	names := s.others(r)
	replies := make([]reply[T], len(names))
	var asking sync.WaitGroup
	for i, node := range names {
		asking.Go(func() {
			answer, err := ask[T](ctx, s, node, r.Method, path)
			replies[i] = reply[T]{node, answer, err}
		})
	}
	asking.Wait()
	return replies
}

// gather returns this node's list with those of the others.
func gather[T any](s *Service, w http.ResponseWriter, r *http.Request, path string, own []T) []T {
	for _, other := range askOthers[[]T](s, r, path) {
		if other.err != nil && !slices.Contains(w.Header().Values(missingHeader), other.node) {
			w.Header().Add(missingHeader, other.node)
		}
		own = append(own, other.answer...)
	}
	return own
}

func (s *Service) allCalls(w http.ResponseWriter, r *http.Request) []Call {
	return gather(s, w, r, "/v1/calls", s.calls())
}

// allClients takes a client's calls from their hosts.
func (s *Service) allClients(w http.ResponseWriter, r *http.Request) []Client {
	clients := gather(s, w, r, "/v1/clients", s.clients())
	if len(s.others(r)) == 0 {
		return clients
	}
	calls := map[[2]string][]string{}
	for _, c := range s.allCalls(w, r) {
		for _, m := range c.Members {
			calls[[2]string{m.User, m.Device}] = append(calls[[2]string{m.User, m.Device}], c.ID)
		}
	}
	for i, c := range clients {
		clients[i].Calls = append([]string{}, calls[[2]string{c.User, c.ID}]...)
	}
	slices.SortStableFunc(clients, func(a, b Client) int { return cmp.Compare(a.User, b.User) })
	return clients
}

func (s *Service) allGroups(w http.ResponseWriter, r *http.Request) (groups []Group) {
	places := map[string]int{}
	for _, g := range gather(s, w, r, "/v1/groups", s.groups()) {
		i, seen := places[g.ID]
		if !seen {
			places[g.ID], groups = len(groups), append(groups, g)
			continue
		}
		first := &groups[i]
		first.Call, first.Affiliated = cmp.Or(first.Call, g.Call), append(first.Affiliated, g.Affiliated...)
		slices.Sort(first.Affiliated)
		first.Affiliated = slices.Compact(first.Affiliated)
	}
	return groups
}

// atAnyNode is for what only one node can do: the one that has the call, or hosts the group.
func atAnyNode[T any](s *Service, do func(*http.Request) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (T, error) {
		result, err := do(r)
		if !errors.Is(err, server.ErrNotFound) {
			return result, err
		}
		for _, other := range askOthers[T](s, r, r.URL.EscapedPath()) {
			if other.err == nil {
				return other.answer, nil
			} else if statusOf(other.err) != http.StatusNotFound {
				err = other.err
			}
		}
		return result, err
	}
}

// reloadAll has each node read its own configuration. A mistake in this node's stops it before the others try.
func (s *Service) reloadAll(r *http.Request) (Reloaded, error) {
	done, err := s.Reload()
	if err != nil {
		return done, err
	}
	for _, other := range askOthers[Reloaded](s, r, "/v1/reload") {
		err = errors.Join(err, other.err)
		for _, change := range other.answer.Changes {
			done.Changes = append(done.Changes, "node "+other.node+": "+change)
		}
		for _, setting := range other.answer.NeedRestart {
			done.NeedRestart = append(done.NeedRestart, "node "+other.node+": "+setting)
		}
	}
	if err != nil {
		err = fmt.Errorf("the nodes now differ; those not named have reloaded: %w", err)
	}
	return done, err
}

func (s *Service) drain(r *http.Request) (Ended, error) {
	switch node := r.PathValue("id"); {
	case s.node == "":
		return Ended{}, refusal(http.StatusConflict, "this server is no node of a cluster")
	case node != s.node:
		return ask[Ended](r.Context(), s, node, r.Method, r.URL.EscapedPath())
	}
	if err := s.server.Drain(r.Context()); err != nil {
		return Ended{}, refusal(http.StatusConflict, "%s", strings.TrimPrefix(err.Error(), "server: "))
	}
	return Ended{ID: s.node}, nil
}

// allEvents adds the events of the other nodes, those that join later too, to this node's.
func (s *Service) allEvents(ctx context.Context, r *http.Request) <-chan server.Event {
	own := s.server.Events(ctx)
	if s.node == "" || r.Context().Value(fromNode{}) != nil {
		return own
	}
	all := make(chan server.Event)
	ctx, cancel := context.WithCancel(ctx)
	pass := func(node string, ev server.Event) {
		ev.Node = node
		select {
		case all <- ev:
		case <-ctx.Done():
		}
	}
	go func() {
		var following sync.WaitGroup
		defer close(all)
		defer following.Wait()
		defer cancel()
		following.Go(func() { s.followOthers(ctx, r, &following, pass) })
		for ev := range own {
			pass(s.node, ev)
		}
	}()
	return all
}

func (s *Service) followOthers(ctx context.Context, r *http.Request, following *sync.WaitGroup, pass func(string, server.Event)) {
	var followed sync.Map
	for ctx.Err() == nil {
		for _, node := range s.others(r) {
			if _, already := followed.LoadOrStore(node, true); !already {
				following.Go(func() {
					defer followed.Delete(node)
					err := s.followNode(ctx, node, pass)
					pass(node, server.Event{Time: time.Now(), Kind: server.EventMissed, Cause: err.Error()})
				})
			}
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

// followNode returns why the stream has ended.
func (s *Service) followNode(ctx context.Context, node string, pass func(string, server.Event)) error {
	body, err := s.open(ctx, node, http.MethodGet, "/v1/events")
	if err != nil {
		return err
	}
	defer body.Close()
	for stream := json.NewDecoder(body); ; {
		var ev server.Event
		if err := stream.Decode(&ev); err != nil {
			return fmt.Errorf("the events of node %s have broken off: %w", node, err)
		}
		pass(node, ev)
	}
}
