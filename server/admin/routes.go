package admin

import (
	"bytes"
	"cmp"
	"context"
	_ "embed" // for the OpenAPI file
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server"
)

const (
	maxBody = 1 << 20
	// maxUsersForKeys bounds an export that names no users, since each costs four key sets at most.
	maxUsersForKeys = 500
	// eventPatience is how long a reader of events may leave one untaken.
	eventPatience = time.Minute
)

//go:embed openapi.yaml
var openAPI []byte

type route struct {
	pattern string
	endpoint
}

// An endpoint is a handler with the type of its answer, which is string for one that is no JSON.
type endpoint struct {
	handler http.HandlerFunc
	answer  reflect.Type
}

// routes are those of openapi.yaml. A test holds the two together.
func (s *Service) routes() []route {
	return []route{
		{"GET /v1/calls", viewOfNodes(s.allCalls)},
		{"GET /v1/clients", viewOfNodes(s.allClients)},
		{"GET /v1/groups", viewOfNodes(s.allGroups)},
		{"GET /v1/users", view(s.users)},
		{"GET /v1/alerts", view(s.server.Emergencies)},
		{"GET /v1/partners", view(s.server.Links)},
		{"GET /v1/nodes", view(s.server.Nodes)},
		{"GET /v1/card", action(s, s.card)},
		{"GET /v1/events", endpoint{s.events, reflect.TypeFor[server.Event]()}},
		{"GET /v1/backup", endpoint{s.backup, reflect.TypeFor[string]()}},
		{"GET /v1/openapi.yaml", endpoint{describe, reflect.TypeFor[string]()}},
		{"POST /v1/reload", action(s, s.reloadAll)},
		{"POST /v1/nodes/{id}/drain", action(s, s.drain)},
		{"POST /v1/keys", action(s, s.keys)},
		{"POST /v1/users/{id}/revoke", action(s, s.revoke)},
		{"POST /v1/users/{id}/reinstate", action(s, s.reinstate)},
		{"PUT /v1/users/{id}", action(s, s.setter(userKind))},
		{"PUT /v1/groups/{id}", action(s, s.setter(groupKind))},
		{"DELETE /v1/users/{id}", action(s, s.remover(userKind))},
		{"DELETE /v1/groups/{id}", action(s, s.remover(groupKind))},
		{"DELETE /v1/calls/{id}", action(s, atAnyNode(s, s.endCall))},
		{"DELETE /v1/alerts/{id}", action(s, atAnyNode(s, s.clearEmergency))},
	}
}

func (s *Service) card(*http.Request) (serverconfig.Card, error) {
	p, err := s.server.AsPartner()
	if err != nil {
		return serverconfig.Card{}, err
	}
	return serverconfig.NewCard(p)
}

// A Problem is the body of a response that is no success.
type Problem struct {
	Error string `json:"error"`

	_ [0]func() // not comparable, so that it can gain any kind of field
}

type statusError struct {
	status int
	error
}

func (e statusError) Unwrap() error { return e.error }

func refusal(status int, format string, args ...any) error {
	return statusError{status, fmt.Errorf(format, args...)}
}

var (
	errNoToken     = refusal(http.StatusUnauthorized, "the request has no valid admin token")
	errUnsupported = fmt.Errorf("this server does not offer that: %w", errors.ErrUnsupported)
)

func statusOf(err error) int {
	known, isKnown := errors.AsType[statusError](err)
	switch {
	case err == nil:
		return http.StatusOK
	case errors.Is(err, server.ErrClosed):
		return http.StatusServiceUnavailable
	case isKnown:
		return known.status
	case errors.Is(err, server.ErrNotFound):
		return http.StatusNotFound
	case errors.Is(err, errors.ErrUnsupported):
		return http.StatusNotImplemented
	}
	return http.StatusInternalServerError
}

func begin(w http.ResponseWriter, status int, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	begin(w, status, "application/json")
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

func writeError(w http.ResponseWriter, err error) {
	writeJSON(w, statusOf(err), Problem{Error: strings.TrimPrefix(err.Error(), "server: ")})
}

// view serves a list, which is never null.
func view[T any](list func() []T) endpoint {
	return viewOfNodes(func(http.ResponseWriter, *http.Request) []T { return list() })
}

// viewOfNodes is view for a list that is gathered from a cluster's nodes.
func viewOfNodes[T any](list func(http.ResponseWriter, *http.Request) []T) endpoint {
	serve := func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, http.StatusOK, append([]T{}, list(w, r)...))
	}
	return endpoint{serve, reflect.TypeFor[[]T]()}
}

// action serves what changes something or gives out a secret, and puts it on record.
func action[T any](s *Service, do func(*http.Request) (T, error)) endpoint {
	serve := func(w http.ResponseWriter, r *http.Request) {
		result, err := do(r)
		s.record(r, err)
		if err != nil {
			writeError(w, err)
		} else {
			writeJSON(w, http.StatusOK, result)
		}
	}
	return endpoint{serve, reflect.TypeFor[T]()}
}

func (s *Service) record(r *http.Request, err error) {
	source, _ := netip.ParseAddrPort(r.RemoteAddr) // a socket in a folder has none
	ev := server.Event{
		Kind: server.EventAdmin, Action: fmt.Sprintf("%.16s %.400s", r.Method, r.URL.Path),
		Source: source.Addr().Unmap(), Status: statusOf(err),
	}
	if err != nil {
		ev.Cause = fmt.Sprintf("%.2000s", err)
	}
	s.log.Info("admin", "action", ev.Action, "status", ev.Status)
	s.server.Publish(ev)
}

func describe(w http.ResponseWriter, _ *http.Request) {
	begin(w, http.StatusOK, "application/yaml")
	_, _ = w.Write(openAPI) // the client has gone
}

// id takes a name such as alice for the URI at the server's domain.
func (s *Service) id(name string) string {
	if strings.Contains(name, ":") {
		return name
	}
	return "sip:" + name + "@" + s.names.Domain
}

func (s *Service) events(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	events, control := s.allEvents(ctx, r), http.NewResponseController(w)
	allowed, guarded := r.Context().Value(stillAllowed{}).(func() bool)
	_ = control.SetReadDeadline(time.Time{}) // not every server has deadlines
	begin(w, http.StatusOK, "application/x-ndjson")
	for out := json.NewEncoder(w); control.Flush() == nil; {
		ev, open := <-events
		_ = control.SetWriteDeadline(time.Now().Add(eventPatience))
		if !open || guarded && !allowed() || out.Encode(ev) != nil {
			return
		}
	}
}

// backup is made whole before any of it goes, so that a slow reader holds up no write to the store.
func (s *Service) backup(w http.ResponseWriter, r *http.Request) {
	var whole bytes.Buffer
	err := errUnsupported
	if s.cfg.Backup != nil {
		err = s.cfg.Backup(&whole)
	}
	s.record(r, err)
	if err != nil {
		writeError(w, err)
		return
	}
	w.Header().Set("Content-Length", fmt.Sprint(whole.Len()))
	begin(w, http.StatusOK, "application/octet-stream")
	_, _ = whole.WriteTo(w) // the client has gone
}

// narrowing returns the values of a request's one parameter, without which it acts on all. So a
// misspelt name, or a script's empty variable, must not pass for none.
func narrowing(r *http.Request, name string) ([]string, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	values := query[name]
	delete(query, name)
	switch {
	case err != nil || len(query) > 0:
		return nil, refusal(http.StatusBadRequest, "the query may have only %s=ID", name)
	case slices.Contains(values, ""):
		return nil, refusal(http.StatusBadRequest, "the %s is empty", name)
	}
	return values, nil
}

// deviceIn returns "" for all devices.
func deviceIn(r *http.Request) (string, error) {
	devices, err := narrowing(r, "device")
	if len(devices) > 1 {
		return "", refusal(http.StatusBadRequest, "name one device at a time")
	}
	return cmp.Or(devices...), err
}

// Keys are the two documents of [server.Server.ExportKeys].
type Keys struct {
	Init    string `json:"init"`
	KeyProv string `json:"keyprov"`

	_ [0]func() // as in Problem
}

func (s *Service) keys(r *http.Request) (Keys, error) {
	names, err := narrowing(r, "user")
	if err != nil {
		return Keys{}, err
	}
	var users []string
	for _, name := range names {
		users = append(users, s.id(name))
	}
	if users == nil {
		for _, u := range s.server.Users() {
			users = append(users, u.ID)
		}
	}
	if len(users) > maxUsersForKeys {
		return Keys{}, refusal(http.StatusBadRequest, "name up to %d users whose keys are needed, not all %d", maxUsersForKeys, len(users))
	}
	init, keyProv, err := s.server.ExportKeys(users...)
	if err != nil {
		return Keys{}, err
	}
	initXML, initErr := init.Marshal()
	keyProvXML, keyProvErr := keyProv.Marshal()
	return Keys{Init: string(initXML), KeyProv: string(keyProvXML)}, errors.Join(initErr, keyProvErr)
}

// Devices names the devices of a user that were revoked or reinstated.
type Devices struct {
	User    string   `json:"user"`
	Devices []string `json:"devices"`
}

func (s *Service) revoke(r *http.Request) (Devices, error) {
	only, err := deviceIn(r)
	if err != nil {
		return Devices{}, err
	}
	user := s.id(r.PathValue("id"))
	devices, err := s.server.Revoke(user, only)
	return Devices{user, append([]string{}, devices...)}, err
}

func (s *Service) reinstate(r *http.Request) (Devices, error) {
	only, err := deviceIn(r)
	if err != nil {
		return Devices{}, err
	}
	done := Devices{User: s.id(r.PathValue("id"))}
	for _, d := range s.server.RevokedDevices() {
		if d.User != done.User || only != "" && only != d.Device {
			continue
		}
		if err := s.server.Reinstate(d.User, d.Device); err != nil {
			return done, err
		}
		done.Devices = append(done.Devices, d.Device)
	}
	if done.Devices == nil {
		return done, fmt.Errorf("%w: such a revoked device of %s", server.ErrNotFound, done.User)
	}
	return done, nil
}

// Ended names the call that was ended, the group whose emergency was, or the node that was drained.
type Ended struct {
	ID string `json:"id"`

	_ [0]func() // as in Problem
}

// endCall takes a session identity, or the group whose call it is.
func (s *Service) endCall(r *http.Request) (Ended, error) {
	session := r.PathValue("id")
	for _, c := range s.server.Calls() {
		if c.Group == s.id(r.PathValue("id")) {
			session = c.Session
		}
	}
	return Ended{ID: session}, s.server.EndCall(session)
}

func (s *Service) clearEmergency(r *http.Request) (Ended, error) {
	group := s.id(r.PathValue("id"))
	return Ended{ID: group}, s.server.ClearEmergency(group)
}
