package server_test

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

type sharedLog struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *sharedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *sharedLog) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func TestBothEndsLearnWhyACallIsRefused(t *testing.T) {
	var ofServer, ofClients sharedLog
	w := newCrew(t, false, crewSetup{
		server: func(cfg *server.Config) { cfg.Logger = slog.New(slog.NewTextHandler(&ofServer, nil)) },
		client: func(cfg *client.Config) {
			cfg.Logger, cfg.Calls.Barred = slog.New(slog.NewTextHandler(&ofClients, nil)), call.BeingListenedTo
		},
	})
	w.must(w.c.Close())
	for cause, o := range map[string]call.Options{
		"the called user is unknown or disabled":     {Kind: call.Private, Users: []string{"sip:nobody@mcptt.example"}},
		"the called user is not logged in":           {Kind: call.Private, Users: []string{w.c.User()}},
		"the client does not take this kind of call": {Kind: call.ListenRemote, Users: []string{w.b.User()}},
	} {
		_, err := w.a.Call(w.ctx, o)
		if refusal, ok := errors.AsType[*callsetup.Refusal](err); !ok || refusal.Cause != cause {
			t.Errorf("got %v, want %s", err, cause)
		}
		w.until("the logs to say "+cause, func() bool { return ofServer.has(cause) && ofClients.has(cause) })
	}
}

// Whichever layer turns a request down, the response has a Warning.
func TestNoRefusalLacksACause(t *testing.T) {
	s, err := server.Start(t.Context(), server.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	conn, err := net.Dial("udp", s.SIPAddr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for i, c := range []struct{ method, toTag, more string }{
		{"FOO", "", ""}, {"BYE", ";tag=gone", ""}, {"CANCEL", "", ""}, {"MESSAGE", "", ""}, {"MESSAGE", "", "Require: foo\r\n"},
		{"SUBSCRIBE", "", "Event: foo\r\n"}, {"REGISTER", "", "Contact: <sip:a@127.0.0.1>\r\nExpires: 1\r\n"},
	} {
		id := string(rune('a' + i))
		_, _ = conn.Write([]byte(c.method + " sip:mcptt.example SIP/2.0\r\nVia: SIP/2.0/UDP " + conn.LocalAddr().String() + ";branch=z9hG4bK" + id +
			"\r\nFrom: <sip:a@mcptt.example>;tag=1\r\nTo: <sip:a@mcptt.example>" + c.toTag + "\r\nCall-ID: " + id + "\r\nCSeq: 1 " + c.method +
			"\r\nMax-Forwards: 70\r\n" + c.more + "Content-Length: 0\r\n\r\n"))
		_ = conn.SetReadDeadline(time.Now().Add(crewPatience))
		buffer := make([]byte, 2048)
		n, err := conn.Read(buffer)
		if res := string(buffer[:n]); err != nil || res < "SIP/2.0 400" || !strings.Contains(res, "\r\nWarning: 399 ") {
			t.Errorf("%s: %v\n%s", c.method, err, res)
		}
	}
}
