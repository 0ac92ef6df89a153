package server

import "net/http"

// maxUploads bounds the request bodies that one user can have the server hold.
const maxUploads = 8

// beginUpload answers a request that is past the bound. Any other needs an endUpload.
func (s *Server) beginUpload(w http.ResponseWriter, user string) (ok bool) {
	s.do(func() {
		ok = s.documents.uploads[user] < maxUploads
		if ok {
			s.documents.uploads[user]++
		}
	})
	if !ok {
		s.counters.overloads.Add(1)
		w.Header().Set("Connection", "close") // or the body would be waited for
		http.Error(w, "too many of the user's requests are under way", http.StatusServiceUnavailable)
	}
	return ok
}

func (s *Server) endUpload(user string) {
	s.do(func() {
		s.documents.uploads[user]--
		if s.documents.uploads[user] == 0 {
			delete(s.documents.uploads, user)
		}
	})
}
