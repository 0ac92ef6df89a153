package server

import (
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
)

func (s *Server) serveXCAP(w http.ResponseWriter, r *http.Request) {
	_, below, _ := strings.Cut(r.URL.EscapedPath(), xcapRoot)
	path, err := config.ParsePath(below)
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	if path.Node != "" && r.URL.RawQuery != "" { // it binds the selector's prefixes
		path.Node += "?" + r.URL.RawQuery
	}
	request := management.ReceiveHTTP{Method: r.Method, Path: path, ContentType: r.Header.Get("Content-Type")}
	var u *User
	if p, asserted := s.partnerAsking(r); p != nil && r.Header.Get("Authorization") == "" {
		u, request.Partner, request.Asserted = &User{ID: p.cfg.GMS}, p.cfg.Name, asserted
		s.trustHTTP(r)
	} else {
		u, request.From = s.bearer(w, r, useFor(management.ForGroups(path)))
	}
	if u == nil {
		return
	}
	if r.ContentLength != 0 {
		if !s.beginUpload(w, u.ID) {
			return
		}
		defer s.endUpload(u.ID)
	}
	var source io.Reader = r.Body
	if !u.Rights.ManageGroups && !u.Rights.Regroup { // no long body of theirs can succeed
		source = io.LimitReader(source, 64<<10)
	}
	body, err := io.ReadAll(source)
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		http.Error(w, err.Error(), http.StatusRequestEntityTooLarge)
		return
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	list := func(name string) string { return strings.Join(r.Header.Values(name), ",") }
	answer := make(chan management.SendHTTP, 1)
	err = s.change(func() error {
		request.ID, request.Body = s.documents.machine.NewID(), body
		request.IfMatch, request.IfNoneMatch = list("If-Match"), list("If-None-Match")
		s.documents.answers[request.ID] = answer
		s.tellDocuments(request)
		return nil
	})
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	select {
	case a := <-answer:
		writeAnswer(w, a)
	case <-r.Context().Done():
	case <-s.work.done:
		http.Error(w, ErrClosed.Error(), http.StatusServiceUnavailable)
	}
}

func writeAnswer(w http.ResponseWriter, a management.SendHTTP) {
	w.Header().Set("Cache-Control", "private, no-cache")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	for name, value := range map[string]string{"Content-Type": a.ContentType, "ETag": a.ETag, "Allow": a.Allow} {
		if value != "" {
			w.Header().Set(name, value)
		}
	}
	w.WriteHeader(a.Status)
	_, _ = w.Write(a.Body) // the client has gone
}
