package server_test

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/server"
)

const throngGroup = "sip:all@mcptt.example"

// A throng is a group whose members all share one SIP user agent, and answer at once.
type throng struct {
	testing.TB
	server  *server.Server
	ua      *sipua.UA
	members int
}

func throngUser(i int) string { return fmt.Sprintf("sip:user%d@mcptt.example", i) }

// throngMedia names the address 0.0.0.0, to which the server sends nothing.
var throngMedia = callsetup.Part{ContentType: "application/sdp", Data: []byte("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n" +
	"m=audio 2000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\nm=application 2002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n")}

func newThrong(tb testing.TB, members int) *throng {
	tb.Helper()
	g := &throng{TB: tb, members: members}
	cfg := server.Config{Groups: []server.Group{{ID: throngGroup, HangTime: time.Hour}}}
	for i := range members {
		cfg.Users = append(cfg.Users, server.User{ID: throngUser(i), ImplicitGroups: []string{throngGroup}})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: throngUser(i)})
	}
	var err error
	g.server, err = server.Start(tb.Context(), cfg)
	g.must(err)
	tb.Cleanup(func() { g.server.Close() })
	g.ua, err = sipua.New(tb.Context(), sipua.Config{Addr: "127.0.0.1:0", Proxy: "sip:" + g.server.SIPAddr().String(), OnRequest: func(in *sipua.Incoming) {
		in.Accept(throngDialog)
		in.Respond(&callsetup.Response{Status: 200, Body: callsetup.Body{throngMedia}})
	}})
	g.must(err)
	tb.Cleanup(func() { g.ua.Close() })
	return g
}

var throngDialog = sipua.Handler{Request: func(in *sipua.Incoming) { in.Respond(&callsetup.Response{Status: 200}) }}

func (g *throng) must(err error) {
	g.Helper()
	if err != nil {
		g.Fatal(err)
	}
}

func (g *throng) request(method callsetup.Method, user int, info mcpttinfo.Info, more ...callsetup.Part) *callsetup.Request {
	data, err := info.Marshal()
	g.must(err)
	req := &callsetup.Request{Method: method, URI: g.server.PSI(), Body: append(more, callsetup.Part{ContentType: mcpttinfo.ContentType, Data: data})}
	req.Header = callsetup.ServiceMCPTT.AcceptContact()
	req.Header.Add("From", "<"+throngUser(user)+">")
	req.Header.Add("Contact", "<"+g.ua.Contact(fmt.Sprint("user", user))+">")
	return req
}

func (g *throng) register() {
	for i := range g.members {
		token, err := g.server.IssueToken(throngUser(i))
		g.must(err)
		req := g.request(callsetup.MethodRegister, i, mcpttinfo.Info{AccessToken: token, ClientID: fmt.Sprint("urn:uuid:", i)})
		req.Header.Add("To", "<"+throngUser(i)+">")
		done := make(chan error)
		g.ua.Send(req, sipua.Flow{}, func(res *callsetup.Response) { done <- res.Err() })
		g.must(<-done)
	}
}

func (g *throng) waitForLegs(n int) {
	for deadline := time.Now().Add(time.Minute); g.server.Stats().Legs != n; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			g.Fatalf("want %d legs: %+v", n, g.server.Stats())
		}
	}
}

func (g *throng) call() {
	info := mcpttinfo.Info{SessionType: mcpttinfo.SessionPrearranged, RequestURI: throngGroup}
	g.ua.Invite(g.request(callsetup.MethodInvite, 0, info, throngMedia), sipua.Flow{}, throngDialog)
	g.waitForLegs(g.members)
}

func TestCallOfManyLeavesNothingBehind(t *testing.T) {
	before := runtime.NumGoroutine()
	g := newThrong(t, 100)
	g.register()
	g.call()
	g.must(g.server.Shutdown(t.Context()))
	g.ua.Close()
	if s := g.server.Stats(); s.Calls+s.Legs+s.Ports > 0 || s.Overloads > 0 {
		t.Errorf("after the shutdown: %+v", s)
	}
	for deadline := time.Now().Add(time.Minute); runtime.NumGoroutine() > before; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d goroutines, after %d at the start", runtime.NumGoroutine(), before)
		}
	}
}

// BenchmarkCallSetup times a call from its INVITE until all members are in, over loopback.
func BenchmarkCallSetup(b *testing.B) {
	for _, members := range []int{100, 1000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			g := newThrong(b, members)
			g.register()
			for b.Loop() {
				g.call()
				b.StopTimer()
				g.must(g.server.EndCall(g.server.Calls()[0].Session))
				time.Sleep(time.Duration(members) * time.Millisecond) // for the BYEs
				b.StartTimer()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*members), "ns/member")
		})
	}
}

// BenchmarkAdHocSetup is BenchmarkCallSetup for 1,000 members, who are called in turn in each of three ways.
func BenchmarkAdHocSetup(b *testing.B) {
	const members = 1000
	g := newThrong(b, members)
	g.register()
	var users []string
	for i := range members {
		users = append(users, throngUser(i))
		g.must(g.server.SetUser(server.User{
			ID: users[i], Organization: "all", Rights: server.DispatcherRights(), ImplicitGroups: []string{throngGroup},
		}))
	}
	list, err := callsetup.RecipientList(users[1:]...)
	g.must(err)
	ways := []struct {
		name  string
		info  mcpttinfo.Info
		parts []callsetup.Part
		took  time.Duration
	}{
		{name: "prearranged", info: mcpttinfo.Info{SessionType: mcpttinfo.SessionPrearranged, RequestURI: throngGroup}},
		{name: "list", info: mcpttinfo.Info{SessionType: mcpttinfo.SessionAdHoc}, parts: []callsetup.Part{list}},
		{name: "criteria", info: mcpttinfo.Info{SessionType: mcpttinfo.SessionAdHoc, ParticipantCriteria: "org=all"}},
	}
	for b.Loop() {
		for i, way := range ways {
			began := time.Now()
			g.ua.Invite(g.request(callsetup.MethodInvite, 0, way.info, append(way.parts, throngMedia)...), sipua.Flow{}, throngDialog)
			g.waitForLegs(members)
			ways[i].took += time.Since(began)
			g.must(g.server.EndCall(g.server.Calls()[0].Session))
			time.Sleep(members * time.Millisecond) // for the BYEs
		}
	}
	b.ReportMetric(float64(ways[0].took.Nanoseconds())/float64(b.N*members), "ns/member")
	for _, way := range ways[1:] {
		b.ReportMetric(float64(way.took)/float64(ways[0].took), way.name+"/prearranged")
	}
}

// BenchmarkMemory reports the heap and stacks that a registration and a call leg hold,
// once their SIP transactions are over. It includes the members' side of each dialog.
func BenchmarkMemory(b *testing.B) {
	const members, transactionLife = 1000, 33 * time.Second
	held := func(after time.Duration) float64 {
		time.Sleep(after)
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc+m.StackInuse) / members
	}
	for b.Loop() {
		empty := held(0)
		g := newThrong(b, members)
		g.register()
		registered := held(transactionLife)
		g.call()
		b.ReportMetric(held(0)-registered, "B/new-leg")
		b.ReportMetric(held(transactionLife)-registered, "B/leg")
		b.ReportMetric(registered-empty, "B/user")
	}
}
