package server

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const (
	alice = "sip:alice@mcptt.example"
	guest = "sip:guest@mcptt.example" // has no rights
)

// A limited is a server whose rates allow 20 requests at once, and 40 from the core at 192.0.2.9.
type limited struct {
	*testing.T
	*Server
	network memnet.Network
}

func withLimited(t *testing.T, script func(*limited)) {
	synctest.Test(t, func(t *testing.T) {
		l := &limited{T: t}
		host := l.network.Host("192.0.2.1")
		var err error
		l.Server, err = Start(t.Context(), Config{
			SIPAddress: "192.0.2.1:5060", HTTPAddress: "192.0.2.1:80", ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
			Users:    []User{{ID: alice, Rights: StandardRights()}, {ID: guest}},
			Rates:    RatesConfig{Source: 1, HTTP: 1, Peer: 2, Client: 1},
			Identity: IdentityConfig{Peers: []netip.Prefix{netip.MustParsePrefix("192.0.2.9/32")}},
		})
		l.must(err)
		defer l.Close()
		script(l)
	})
}

func (l *limited) must(err error) {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
}

func (l *limited) dial(from, to string) net.Conn {
	conn, err := l.network.Host(from).Dial(l.Context(), "tcp", to)
	l.must(err)
	l.Cleanup(func() { conn.Close() })
	return conn
}

func (l *limited) token(user string) string {
	token, err := l.IssueToken(user)
	l.must(err)
	return token
}

// sender returns a function that sends a request on one connection, and returns its status.
func (l *limited) sender(address, user string) func(method, header, info string) string {
	conn := l.dial(address, "192.0.2.1:5060")
	responses := bufio.NewScanner(conn)
	responses.Split(callsetup.ScanMessages)
	return func(method, header, info string) string {
		body := `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + info + `</mcptt-Params></mcpttinfo>`
		fmt.Fprintf(conn, "%[1]s sip:mcptt@mcptt.example SIP/2.0\r\nVia: SIP/2.0/TCP %[2]s;branch=z9hG4bK%[3]s\r\n"+
			"From: <%[4]s>;tag=1\r\nTo: <%[4]s>\r\nCall-ID: %[3]s\r\nCSeq: 1 %[1]s\r\nContact: <sip:%[2]s;transport=tcp>\r\n%[5]s"+
			"Content-Type: %[6]s\r\nContent-Length: %[7]d\r\n\r\n%[8]s", method, address, rand.Text(), user, header, mcpttinfo.ContentType, len(body), body)
		for responses.Scan() {
			if words := strings.Fields(responses.Text()); words[0] == "SIP/2.0" && words[1] != "100" {
				return words[1]
			}
		}
		return "closed"
	}
}

func (l *limited) registered(address, user string) func(method, header, info string) string {
	send := l.sender(address, user)
	if status := send("REGISTER", "", "<mcptt-access-token><mcpttString>"+l.token(user)+"</mcpttString></mcptt-access-token>"); status != "200" {
		l.Fatalf("REGISTER got %s", status)
	}
	return send
}

// taken counts the requests before the first 503.
func taken(send func(method, header, info string) string, method, header, info string) (n int) {
	for n < 100 && send(method, header, info) != "503" {
		n++
	}
	return n
}

func TestSIPRatesAreForEachSourceAndEachClient(t *testing.T) {
	withLimited(t, func(l *limited) {
		const claim = "Resource-Priority: mcpttp.15\r\n"
		asAlice, asGuest := l.registered("192.0.2.2", alice), l.registered("192.0.2.3", guest)
		got := []int{
			taken(l.sender("192.0.2.2", alice), "INVITE", claim, ""), // a stranger behind her NAT, where she has used one
			taken(l.sender("192.0.2.4", alice), "INVITE", claim, ""),
			taken(l.sender("192.0.2.9", alice), "INVITE", claim, ""),
			taken(asAlice, "INVITE", "Resource-Priority: mcpttp.4\r\n", ""),
			taken(asAlice, "INVITE", claim, ""),
			taken(asGuest, "INVITE", claim, ""),
		}
		if want := []int{19, 20, 40, 20, 20, 20}; !slices.Equal(got, want) || l.Stats().RateLimited != 6 {
			t.Errorf("taken: %v, want %v; %+v", got, want, l.Stats())
		}
		time.Sleep(3 * time.Second)
		if n := taken(asGuest, "INVITE", "", ""); n != 3 {
			t.Errorf("%d were taken after 3 s", n)
		}
	})
}

func TestRankOfAClientsRequest(t *testing.T) {
	withLimited(t, func(l *limited) {
		for _, c := range []struct {
			method              callsetup.Method
			header, value, body string
			want                sipua.Rank
		}{
			{"INVITE", "Resource-Priority", "mcpttp.15", "", sipua.Priority},
			{"REFER", "Resource-Priority", "ets.0, MCPTTP.12", "", sipua.Priority},
			{"INVITE", "Resource-Priority", "mcpttp.4", "<emergency-ind>", sipua.Ordinary},
			{"MESSAGE", "Subject", "", `<alert-ind type="Encrypted">`, sipua.Priority},
			{"MESSAGE", "Subject", "", "<request-type>", sipua.Ordinary},
			{"PUBLISH", "Event", "poc-settings", "", sipua.Prompt},
			{"PUBLISH", "Event", "presence", "", sipua.Ordinary},
			{"REGISTER", "Subject", "", "", sipua.Prompt},
		} {
			req := &callsetup.Request{Method: c.method, Header: callsetup.Header{{Name: c.header, Value: c.value}}}
			req.Body.Add(mcpttinfo.ContentType, []byte(c.body))
			if got := l.rankClient(time.Now(), directory.Client{User: guest}, req); got == sipua.Priority {
				t.Errorf("%+v has priority without the right", c)
			}
			if got := l.rankClient(time.Now(), directory.Client{User: alice}, req); got != c.want {
				t.Errorf("%+v has rank %d", c, got)
			}
		}
	})
}

func TestHTTPRatesLeaveRoomForUsers(t *testing.T) {
	withLimited(t, func(l *limited) {
		taken := func(from, token string) (n int) {
			for ; n < 100; n++ {
				w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
				r.RemoteAddr = from
				r.Header.Set("Authorization", "Bearer "+token)
				if l.Handler().ServeHTTP(w, r); w.Code == http.StatusTooManyRequests && w.Header().Get("Retry-After") != "" {
					break
				}
			}
			return n
		}
		got := []int{taken("[2001:db8::1]:1", ""), taken("[2001:db8::2]:1", "false"), taken("[2001:db8::2]:1", l.token(alice)), taken("192.0.2.9:1", "")}
		if want := []int{20, 0, 20, 40}; !slices.Equal(got, want) {
			t.Errorf("taken: %v, want %v", got, want)
		}
	})
}

func TestAStrangersHTTPConnectionGivesWayAndAUsersDoesNot(t *testing.T) {
	withLimited(t, func(l *limited) {
		l.limits.httpLobby.SourceLimit = 1
		l.HandleHTTP("/mine", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { l.bearer(w, r, idms.Service) }))
		open := func(conn net.Conn, token string) bool {
			fmt.Fprintf(conn, "GET /mine HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\n\r\n", token)
			synctest.Wait()
			n, _ := conn.Read(make([]byte, 4096))
			return n > 0
		}
		var conns []net.Conn
		for _, token := range []string{l.token(alice), "false", "false"} {
			conns = append(conns, l.dial("192.0.2.2", "192.0.2.1:80"))
			open(conns[len(conns)-1], token)
		}
		if got := []bool{open(conns[0], ""), open(conns[1], ""), open(conns[2], "")}; !slices.Equal(got, []bool{true, false, true}) {
			t.Errorf("open: %v", got)
		}
	})
}

func TestSourcesTakeTurnsAtSlowWork(t *testing.T) {
	s, order := &Server{}, ""
	s.work.asked.queue.Limit, s.work.asked.queued = 3, make(chan struct{}, 3)
	for _, name := range []string{"1a", "1b", "1c", "2a"} {
		s.backgroundFor(netip.MustParseAddr("192.0.2."+name[:1]), job{
			work: func() func() { order += " " + name; return nil }, refuse: func() { order += " not " + name },
		})
	}
	for range len(s.work.asked.queued) {
		s.work.asked.next().work()
	}
	if order != " not 1c 1a 2a 1b" {
		t.Errorf("order:%s", order)
	}
}
