package server_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

func TestAUsersUnfinishedUploadsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const slow, other = "sip:slow@mcptt.example", "sip:other@mcptt.example"
		host := new(memnet.Network).Host("192.0.2.1")
		s, err := server.Start(t.Context(), server.Config{
			SIPAddress: "192.0.2.1:5060", BaseURL: "https://192.0.2.1", ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
			Users: []server.User{{ID: slow}, {ID: other}},
		})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		// upload returns nil unless the server waits for the body.
		upload := func(user string) io.Closer {
			token, _ := s.IssueToken(user) // without one the request is not kept
			body, sender := io.Pipe()
			t.Cleanup(func() { sender.Close() })
			req := httptest.NewRequest(http.MethodPut, s.BaseURL()+"/xcap-root/org.openmobilealliance.groups/users/"+user+"/g.xml", body)
			req.Header.Set("Authorization", "Bearer "+token)
			answered := make(chan struct{}, 1)
			go func() {
				s.Handler().ServeHTTP(httptest.NewRecorder(), req)
				answered <- struct{}{}
			}()
			if synctest.Wait(); len(answered) > 0 {
				return nil
			}
			return sender
		}
		var last io.Closer
		for i := range 8 {
			if last = upload(slow); last == nil {
				t.Fatalf("upload %d is refused", i)
			}
		}
		if upload(slow) != nil || upload(other) == nil {
			t.Error("a ninth is taken, or another user's refused")
		}
		last.Close()
		if synctest.Wait(); upload(slow) == nil {
			t.Error("a finished upload still counts")
		}
	})
}
